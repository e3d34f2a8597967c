//! The software engine of `hytm`.
