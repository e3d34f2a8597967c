//! The waiting, guarded, non-blocking and set families.

/// Makes a module for each member, with a test for each generic check in the enclosing module.
macro_rules! check_members {
    ($checks:tt for $($member:ident: $type:ty),+ $(,)?) => {
        $(check_members!(@member $member, $type, $checks);)+
    };
    (@member $member:ident, $type:ty, [$($check:ident),+ $(,)?]) => {
        mod $member {
            use super::*;
            $(#[test]
            fn $check() {
                hytm_testkit::deadline(120, super::$check::<$type>);
            })+
        }
    };
}

mod bodies;
mod buffers;
mod composition;
mod counters;
mod guarded;
#[path = "../../history/mod.rs"]
mod history;
mod linearizability;
mod monitors;
mod queues;
mod regions;
mod semaphores;
mod sets;
mod signals;
mod stacks;
mod support;
#[cfg(unix)]
mod unix_signals;
