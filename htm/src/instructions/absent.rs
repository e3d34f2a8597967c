//! For targets without `asm!` or RTM. The probe fails, so no token exists to call the rest.

use crate::Unavailable;

pub(crate) fn probe() -> Result<(), Unavailable> {
    Err(if cfg!(miri) {
        Unavailable::Miri
    } else {
        Unavailable::Architecture
    })
}

pub(crate) unsafe fn xbegin(_started: u32) -> u32 {
    no_token()
}

pub(crate) unsafe fn xend() {
    no_token()
}

pub(crate) unsafe fn xabort<const CODE: u8>() {
    no_token()
}

pub(crate) unsafe fn xtest() -> bool {
    no_token()
}

fn no_token() -> ! {
    unreachable!("no `Rtm` token exists on this target")
}
