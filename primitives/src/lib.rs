//! Classic primitives beside their transactional twins.
