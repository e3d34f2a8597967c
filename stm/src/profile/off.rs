//! The hooks without the `profile` feature. `origin.rs` and `trace.rs` say what each is for.

#![allow(missing_docs)]

use std::fmt::Display;

use super::Ending;

pub struct Origin;

impl Origin {
    #[inline(always)]
    pub(crate) fn here(_in_attempt: bool) -> Self {
        Self
    }

    #[inline(always)]
    pub(crate) fn label(&self, _: impl Display) {}
}

#[must_use]
pub struct Parts;

impl Parts {
    #[inline(always)]
    pub(crate) fn of_new(_kind: &'static str, _in_attempt: bool) -> Self {
        Self
    }

    #[inline(always)]
    pub(crate) fn beside(_: &Origin) -> Self {
        Self
    }

    #[inline(always)]
    pub fn unlisted() -> Self {
        Self
    }
}

#[derive(Clone, Copy)]
pub struct Caller;

impl Caller {
    pub const UNKNOWN: Self = Self;

    #[inline(always)]
    pub fn here() -> Self {
        Self
    }
}

#[inline(always)]
pub(crate) fn attempt_begins(_: Caller) {}

#[inline(always)]
pub fn attempt_ended(_: Ending) {}

#[inline(always)]
pub fn section_aborted(_was_whole_attempt: bool) {}

#[inline(always)]
pub(crate) fn suspect(_: &Origin) {}

#[derive(Default)]
pub(crate) struct Setback(());

impl Setback {
    pub(crate) fn begin(&mut self, _is_conflict: bool) {}

    pub(crate) fn involve(&mut self, _: &Origin) {}

    pub(crate) fn sleep(&mut self, _is_task: bool) {}

    #[inline(always)]
    pub(crate) fn end(&mut self) {}
}
