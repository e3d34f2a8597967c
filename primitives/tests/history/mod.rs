//! Records what threads saw of a stack, queue or set, and judges it. Shared by the suite and the
//! model checks.

mod checker;
mod item;
mod subject;

pub use checker::{Answer, Call, Kind, Op, is_linearizable};
pub use item::Item;
pub use subject::Subject;
