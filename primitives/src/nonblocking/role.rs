//! Roles that only one handle may hold at a time.

use std::error::Error;
use std::fmt;

use crate::sync::{AtomicUsize, Ordering};

/// A structure with a single producer or a single consumer was asked for a second one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RoleTaken {
    role: &'static str,
}

impl fmt::Display for RoleTaken {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "only one {} is allowed at a time, and its handle is still alive",
            self.role
        )
    }
}

impl Error for RoleTaken {}

const TAKEN: usize = usize::MAX;

pub(crate) struct Role {
    name: &'static str,
    /// The cursor that the last holder left, or `TAKEN`.
    cursor: AtomicUsize,
}

/// Proof of holding a [`Role`], which is given back on drop.
pub(crate) struct HeldRole<'a> {
    role: &'a Role,
    /// An index that starts at zero and passes from each holder to the next.
    pub(crate) cursor: usize,
}

impl Role {
    pub(crate) fn new(name: &'static str) -> Self {
        Self {
            name,
            cursor: AtomicUsize::new(0),
        }
    }

    pub(crate) fn claim(&self) -> Result<HeldRole<'_>, RoleTaken> {
        // Acquire pairs with the last holder's release in `drop`.
        match self.cursor.swap(TAKEN, Ordering::Acquire) {
            TAKEN => Err(RoleTaken { role: self.name }),
            cursor => Ok(HeldRole { role: self, cursor }),
        }
    }
}

impl Drop for HeldRole<'_> {
    fn drop(&mut self) {
        self.role.cursor.store(self.cursor, Ordering::Release);
    }
}
