use hytm_primitives::nonblocking::{CasCounter, Counter, TCounter};

use super::support::on_threads;

fn loses_no_addition<C: Counter + 'static>() {
    let (counter, before) = on_threads(2, C::default(), |counter, _| counter.add(1));
    assert_eq!((before[0] + before[1], counter.get()), (1, 2));
}

model_members!([loses_no_addition] for cas: CasCounter => 4, transactional: TCounter => 2);
