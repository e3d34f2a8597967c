//! The one word that every transaction reads: whether to try hardware, and under which policy.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicU32, fence};

use crate::hardware::found_rtm;
use crate::policy::{Policy, policy_and_generation};

/// There is no usable RTM, or the policy is software only.
pub(super) const CLOSED: u32 = 0;
/// Nobody has looked for RTM yet. Any higher value means that it is there, and names a policy.
pub(super) const UNKNOWN: u32 = 1;

/// It publishes nothing: whoever needs the policy loads that for itself.
static GATE: AtomicU32 = AtomicU32::new(UNKNOWN);

#[inline(always)]
pub(super) fn get() -> u32 {
    if cfg!(all(target_arch = "x86_64", not(hytm_loom))) {
        GATE.load(Relaxed)
    } else {
        CLOSED
    }
}

#[inline]
pub(crate) fn is_open() -> bool {
    get() > UNKNOWN
}

/// What the gate should hold, and the policy that it stands for.
pub(super) fn wanted() -> (u32, Policy) {
    let (policy, generation) = policy_and_generation();
    let gate = match found_rtm() {
        None => UNKNOWN,
        Some(true) if policy != Policy::software_only() => generation | (1 << 31),
        Some(_) => CLOSED,
    };
    (gate, policy)
}

/// Brings the gate up to date, after a change to the policy or the search for RTM.
pub(crate) fn refresh() {
    loop {
        let gate = wanted().0;
        GATE.store(gate, SeqCst);
        // Pairs with a rival's store: if ours overwrote it, we now see the change behind it.
        fence(SeqCst);
        if wanted().0 == gate {
            return;
        }
    }
}
