//! Transactional collections.
