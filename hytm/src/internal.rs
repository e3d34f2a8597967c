//! What `hytm-primitives` and `hytm-compat` need beyond the stable API.

pub use hytm_stm::dispatch::{after_attempt, in_transaction, with_committed};

pub use crate::run::atomically;
