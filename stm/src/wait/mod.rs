//! Sleeping until a variable changes, and waking those who do.

mod backoff;
mod list;
mod subscription;
mod waiter;

pub(crate) use backoff::{Backoff, check_limit};
pub(crate) use list::WaitList;
pub(crate) use subscription::{Subscription, changes_soon};
pub(crate) use waiter::Wakeup;
