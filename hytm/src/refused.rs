//! Programs that must not compile. Each has a twin that does and differs only in its last part,
//! so that none fails for a typing mistake.

macro_rules! refused {
    ($($name:ident $(, $error:ident)?: { $($shared:tt)* } yes { $($yes:tt)* } no { $($no:tt)* })*) => {$(
        #[doc = concat!("```no_run\n", prelude!(), stringify!($($shared)* $($yes)*), "\n```")]
        #[doc = concat!("```compile_fail", $(",", stringify!($error),)? "\n", prelude!())]
        #[doc = concat!(stringify!($($shared)* $($no)*), "\n```")]
        mod $name {}
    )*};
}

/// `var` lives for ever, so that only the attempt can limit a borrow from it.
macro_rules! prelude {
    () => {
        "use hytm::*; fn is_send<T: Send>(_: &T) {} fn is_sync<T: Sync>(_: &T) {}
        let var: &'static TVar<String> = Box::leak(Box::default());\n"
    };
}

refused! {
    a_borrow_is_returned: {}
        yes { atomically(|tx| var.read_ref(tx).cloned()); }
        no { atomically(|tx| var.read_ref(tx)); }

    a_borrow_is_returned_from_read_only: {}
        yes { read_only(|tx| var.read_ref(tx).cloned()); }
        no { read_only(|tx| var.read_ref(tx)); }

    a_borrow_is_returned_from_a_future: {}
        yes { let _ = atomically_async(|tx| var.read_ref(tx).cloned()); }
        no { let _ = atomically_async(|tx| var.read_ref(tx)); }

    a_borrow_is_returned_through_a_reference_and_a_branch: {}
        yes { atomically(|tx| optionally(tx, |mut tx| var.read_ref(&mut tx).cloned())); }
        no { atomically(|tx| optionally(tx, |mut tx| var.read_ref(&mut tx))); }

    a_borrow_is_the_error: {}
        yes { let _: Result<(), _> = try_atomically(|tx| abort(var.read_ref(tx)?.clone())); }
        no { let _: Result<(), _> = try_atomically(|tx| abort(var.read_ref(tx)?)); }

    a_borrow_is_kept_for_the_next_attempt, E0521: { let mut kept = Vec::new(); }
        yes { atomically(|tx| Ok(kept.push(var.read_ref(tx)?.clone()))); }
        no { atomically(|tx| Ok(kept.push(var.read_ref(tx)?))); }

    a_borrow_goes_into_a_hook, E0521: {}
        yes { atomically(|tx| { let it = var.read(tx)?; Ok(tx.after_commit(move || _ = it.len())) }); }
        no { atomically(|tx| { let it = var.read_ref(tx)?; Ok(tx.after_commit(move || _ = it.len())) }); }

    a_borrow_outlives_its_handle, E0505: { let new = || TVar::new(String::new()); }
        yes { atomically(|tx| { let own = new(); let it = own.read(tx)?; drop(own); Ok(it.len()) }); }
        no { atomically(|tx| { let own = new(); let it = own.read_ref(tx)?; drop(own); Ok(it.len()) }); }

    a_borrow_from_a_map_is_returned: {
        let map: &'static collections::THashMap<u8, u8> = Box::leak(Box::default());
    }
        yes { atomically(|tx| map.get(tx, &1)); }
        no { atomically(|tx| map.get_ref(tx, &1)); }

    the_transaction_escapes, E0521: { let mut kept = Vec::new(); }
        yes { atomically(|tx| Ok(kept.push(format!("{tx:?}")))); }
        no { atomically(|tx| Ok(kept.push(tx))); }

    the_attempt_is_lengthened: {}
        yes { fn cast<'a, 'tx>(tx: &'a Transaction<'tx>) -> &'a Transaction<'tx> { tx } }
        no { fn cast<'a, 'tx>(tx: &'a Transaction<'tx>) -> &'a Transaction<'static> { tx } }

    the_transaction_is_sent, E0277: {}
        yes { atomically(|_| Ok(is_send(&var))); }
        no { atomically(|tx| Ok(is_send(&tx))); }

    the_transaction_is_shared, E0277: {}
        yes { atomically(|_| Ok(is_sync(&var))); }
        no { atomically(|tx| Ok(is_sync(&tx))); }

    the_read_only_transaction_is_sent, E0277: {}
        yes { read_only(|_| Ok(is_send(&var))); }
        no { read_only(|tx| Ok(is_send(&tx))); }

    a_variable_changes_to_a_supertype, E0308: { type Any = for<'a> fn(&'a u8); }
        yes { fn cast(var: Box<Any>) -> Box<fn(&'static u8)> { var } }
        no { fn cast(var: TVar<Any>) -> TVar<fn(&'static u8)> { var } }

    a_value_is_not_send, E0277: { static LOCK: std::sync::Mutex<u8> = std::sync::Mutex::new(0); }
        yes { TVar::new(*LOCK.lock().unwrap()); }
        no { TVar::new(LOCK.lock().unwrap()); }

    a_value_is_not_sync, E0277: { let cell = std::cell::Cell::new(0); }
        yes { TVar::new(cell.get()); }
        no { TVar::new(cell); }

    a_value_borrows, E0597: { let number = 0; }
        yes { TVar::new(number); }
        no { TVar::new(&number); }

    reader_is_implemented, E0277: { struct Mine; }
        yes { impl Unpin for Mine {} }
        no { impl Reader for Mine {} }

    read_only_modifies, E0308: {}
        yes { atomically(|tx| var.modify(tx, |text| text)); }
        no { read_only(|tx| var.modify(tx, |text| text)); }

    read_only_changes_a_collection, E0308: { let queue = collections::TQueue::<u8>::unbounded(); }
        yes { read_only(|tx| queue.peek(tx)); }
        no { read_only(|tx| queue.pop(tx)); }

    a_future_that_holds_an_rc_is_sent, E0277: { use std::{rc::Rc, sync::Arc}; }
        yes { let it = Arc::new(0); is_send(&atomically_async(move |_| Ok(*it))); }
        no { let it = Rc::new(0); is_send(&atomically_async(move |_| Ok(*it))); }

    proof_of_rtm_is_forged, E0423: {}
        yes { let _: hytm_htm::Rtm = hytm_htm::detect().unwrap(); }
        no { let _: hytm_htm::Rtm = hytm_htm::Rtm(()); }

    a_hardware_transaction_is_ended_in_safe_code, E0133: { let rtm = hytm_htm::detect().unwrap(); }
        yes { rtm.abort::<1>(); }
        no { rtm.end(); }
}
