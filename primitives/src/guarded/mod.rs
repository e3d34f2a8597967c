//! Sections that nobody waits to enter.
