//! Composable memory transactions.

pub mod collections;
