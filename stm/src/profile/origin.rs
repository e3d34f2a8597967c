//! What a variable is called: where it was made and its label, or else those of its collection.

use std::cell::Cell;
use std::fmt::Display;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::panic::Location;
use std::sync::Arc;

use super::numbers;
use crate::sync::{RaceBox, per_thread};

/// In bytes.
const LONGEST_LABEL: usize = 100;

/// Variables with the same name share a row in a report.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Name {
    /// Where it was made.
    pub made_at: &'static Location<'static>,
    /// The name of its type.
    pub kind: &'static str,
    /// What its user calls it.
    pub label: Option<Arc<str>>,
}

impl Name {
    /// Whether a number is needed to tell it from others made at the same place.
    pub fn has_siblings(&self) -> bool {
        numbers::has_several(self.made_at)
    }
}

/// One variable, or one whole collection.
pub struct Identity {
    made_at: &'static Location<'static>,
    kind: &'static str,
    label: RaceBox<Arc<str>>,
    pub(super) number: Option<u64>,
}

impl Identity {
    #[track_caller]
    fn here(kind: &'static str, in_attempt: bool) -> Self {
        let made_at = Location::caller();
        Self {
            made_at,
            kind,
            label: RaceBox::new(),
            // An attempt may be in a section, and its reruns would leave gaps anyway.
            number: (!in_attempt).then(|| numbers::next(made_at)).flatten(),
        }
    }

    pub(super) fn name(&self) -> Name {
        Name {
            made_at: self.made_at,
            kind: self.kind,
            label: self.label.get().cloned(),
        }
    }

    pub(super) fn is_called(&self, name: &Name) -> bool {
        (self.made_at, self.kind, self.label.get())
            == (name.made_at, name.kind, name.label.as_ref())
    }
}

/// What a cell knows of itself.
pub enum Origin {
    /// A user's own variable.
    Own(Identity),
    /// A part of a collection; or of nothing that a user knows of, which reports leave out.
    Part(Whole),
}

type Whole = Option<Arc<Identity>>;

per_thread! {
    // It has no destructor, so it works while the thread exits. Each `Parts` puts back what it found.
    static WHOLE: Cell<ManuallyDrop<Option<Whole>>> = Cell::new(ManuallyDrop::new(None));
}

fn replace_whole(whole: Option<Whole>) -> Option<Whole> {
    ManuallyDrop::into_inner(WHOLE.with(|current| current.replace(ManuallyDrop::new(whole))))
}

fn current_whole() -> Option<Whole> {
    let whole = replace_whole(None);
    replace_whole(whole.clone());
    whole
}

impl Origin {
    #[track_caller]
    pub(crate) fn here(in_attempt: bool) -> Self {
        match current_whole() {
            Some(whole) => Self::Part(whole),
            None => Self::Own(Identity::here("TVar", in_attempt)),
        }
    }

    pub(super) fn identity(&self) -> Option<&Identity> {
        match self {
            Self::Own(identity) => Some(identity),
            Self::Part(whole) => whole.as_deref(),
        }
    }

    /// The first label stays, so that reading one needs no lock.
    pub(crate) fn label(&self, label: impl Display) {
        if let Some(identity) = self.identity() {
            identity.label.get_or_init(|| {
                let text = label.to_string();
                let cut = (0..=LONGEST_LABEL).rev().find_map(|end| text.get(..end));
                cut.unwrap_or_default().into()
            });
        }
    }
}

/// While it lasts, each variable that the thread makes is a part of one collection.
#[must_use]
pub struct Parts {
    outer: Option<Whole>,
    on_its_thread: PhantomData<*const ()>,
}

impl Parts {
    fn of(whole: Option<Whole>) -> Self {
        Self {
            outer: replace_whole(whole),
            on_its_thread: PhantomData,
        }
    }

    /// A collection that another makes for the same caller, as a set does its map, is that other.
    #[track_caller]
    pub(crate) fn of_new(kind: &'static str, in_attempt: bool) -> Self {
        let whole = match current_whole().flatten() {
            Some(outer) if outer.made_at == Location::caller() => outer,
            _ => Arc::new(Identity::here(kind, in_attempt)),
        };
        Self::of(Some(Some(whole)))
    }

    pub(crate) fn beside(part: &Origin) -> Self {
        Self::of(match part {
            Origin::Own(_) => None,
            Origin::Part(whole) => Some(whole.clone()),
        })
    }

    /// For variables that would mean nothing to a user.
    pub fn unlisted() -> Self {
        Self::of(Some(None))
    }
}

impl Drop for Parts {
    fn drop(&mut self) {
        replace_whole(self.outer.take());
    }
}
