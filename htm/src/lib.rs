//! Intel RTM on stable Rust.
