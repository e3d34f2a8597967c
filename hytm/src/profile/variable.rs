//! How a report names a variable.

use std::fmt;
use std::panic::Location;

use hytm_stm::dispatch::profile::Name;

use super::table::Escaped;

/// A variable or a collection; or all those that were made at one place and have the same label.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Variable {
    /// Its type, such as `"TVar"` or `"THashMap"`.
    pub kind: &'static str,
    /// What it was [`labelled`](crate::TVar::labelled).
    pub label: Option<String>,
    /// The call that made it.
    pub made_at: &'static Location<'static>,
    /// Which one is meant, if that call has made several: they count from 0, in the order of their
    /// making. Those made inside a transaction have no number.
    pub number: Option<u64>,
}

impl Variable {
    pub(super) fn new(name: &Name, number: Option<u64>) -> Self {
        Self {
            kind: name.kind,
            label: name.label.as_deref().map(String::from),
            made_at: name.made_at,
            number: number.filter(|_| name.has_siblings()),
        }
    }
}

/// One line, such as `"stock" (THashMap at src/shop.rs:12:17)` or `TVar #417 at src/bank.rs:8:40`.
impl fmt::Display for Variable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let number = self.number.map(|number| format!(" #{number}"));
        let (kind, number, at) = (self.kind, number.unwrap_or_default(), Escaped(self.made_at));
        match &self.label {
            Some(label) => write!(f, "{label:?} ({kind}{number} at {at})"),
            None => write!(f, "{kind}{number} at {at}"),
        }
    }
}
