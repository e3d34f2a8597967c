//! Runs a generic check on each form of each member.

/// `both_forms!(check: name = Algorithm, ...)` makes the tests `name::classic` and
/// `name::transactional`, which call `check::<Algorithm<Form>>()`.
macro_rules! both_forms {
    ($check:ident: $($name:ident = $algorithm:ident),+ $(,)?) => {$(
        mod $name {
            use hytm_primitives::locks::$algorithm;

            #[test]
            fn classic() {
                super::$check::<$algorithm<hytm_primitives::Classic>>();
            }

            #[test]
            fn transactional() {
                super::$check::<$algorithm<hytm_primitives::Transactional>>();
            }
        }
    )+};
}

pub(crate) use both_forms;
