//! Every kind of value makes the round trip.

use std::fmt::Debug;

use hytm::{TVar, atomically, read_only};

fn round_trip<T: Clone + Debug + PartialEq + Send + Sync + 'static>(first: T, second: T) {
    let var = TVar::new(first.clone());
    assert_eq!(var.read_atomic(), first);
    assert_eq!(atomically(|tx| var.replace(tx, second.clone())), first);
    read_only(|tx| {
        let borrowed = var.read_ref(tx)?;
        assert!(std::ptr::from_ref(borrowed).is_aligned());
        assert_eq!(*borrowed, second);
        Ok(())
    });
    assert_eq!(format!("{var:?}"), format!("TVar {{ value: {second:?} }}"));
}

#[test]
fn scalars_keep_every_bit() {
    macro_rules! extremes {
        ($($scalar:ty),*) => { $(round_trip(<$scalar>::MIN, <$scalar>::MAX);)* };
    }
    extremes!(
        u8, i8, u16, i16, u32, i32, u64, i64, usize, isize, u128, f32, f64, char
    );
    round_trip(false, true);
    round_trip((), ());
}

#[test]
fn padded_empty_and_over_aligned_types_are_boxed_properly() {
    #[derive(Clone, Debug, PartialEq)]
    #[repr(align(4096))]
    struct Page(u8);
    #[derive(Clone, Debug, PartialEq)]
    #[repr(align(64))]
    struct Nothing;
    round_trip((1_u8, 2_u32), (3, 4));
    round_trip(Page(1), Page(2));
    round_trip(Nothing, Nothing);
    round_trip(None, Some(Box::new(7)));
}

#[test]
fn a_clone_is_the_same_variable() {
    let var = TVar::<u8>::default();
    assert!(TVar::ref_eq(&var, &var.clone()) && !TVar::ref_eq(&var, &TVar::from(0)));
    atomically(|mut tx| {
        tx.write(&var.clone(), 3)?;
        assert_eq!(
            (tx.read(&var)?, var.read(&mut tx)?, var.read_atomic()),
            (3, 3, 0)
        );
        Ok(())
    });
}
