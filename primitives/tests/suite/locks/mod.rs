//! The lock families.

#[path = "../../common/altered_form.rs"]
mod altered_form;
#[path = "../../common/elision.rs"]
mod elision;
#[path = "../../common/wrong_locks.rs"]
mod wrong_locks;

mod arrival_order;
mod both_forms;
mod elided;
mod elided_in_hardware;
mod every_schedule;
mod exclusive_state;
mod explorer;
mod mutexes;
mod participants;
mod reader_writer;
mod reentrant;
