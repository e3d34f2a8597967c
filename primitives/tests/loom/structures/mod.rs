//! The waiting, guarded, non-blocking and set families.
//!
//! Loom fails a model in which every thread sleeps, so each also checks for deadlock and lost
//! wake-ups. A transaction is dozens of loom steps, so those forms get fewer preemptions.

/// Makes a module for each member, with a test for each generic model in the enclosing module.
macro_rules! model_members {
    ($models:tt for $($member:ident: $type:ty => $preemptions:literal),+ $(,)?) => {
        $(model_members!(@member $member, $type, $preemptions, $models);)+
    };
    (@member $member:ident, $type:ty, $preemptions:literal, [$($model:ident),+ $(,)?]) => {
        mod $member {
            use super::*;
            $(#[test]
            fn $model() {
                crate::structures::support::explore($preemptions, super::$model::<$type>);
            })+
        }
    };
}

mod buffers;
mod counters;
mod guarded;
#[path = "../../history/mod.rs"]
mod history;
mod known_wrong;
mod monitors;
mod races;
mod regions;
mod semaphores;
mod signals;
mod support;
