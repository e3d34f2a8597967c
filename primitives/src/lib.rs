//! Classic primitives beside their transactional twins.

pub mod guarded;
pub mod nonblocking;
pub mod sets;
pub mod waiting;

#[allow(dead_code, unused_imports)]
mod sync;
