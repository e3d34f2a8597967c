/// Implements `Debug` with the type's name alone, for a generic type whose contents cannot be shown
/// without synchronising.
macro_rules! opaque_debug {
    ($name:ident<$($lifetime:lifetime,)? $item:ident>) => {
        impl<$item> std::fmt::Debug for $name<$($lifetime,)? $item> {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.debug_struct(stringify!($name)).finish_non_exhaustive()
            }
        }
    };
}

pub(crate) use opaque_debug;
