//! Which pages to touch on Linux, and how often the process may.
//!
//! Only private mappings are touched: loaded programs, and the memory around this thread's stack
//! and thread pointers. A touch of an address that has been unmapped meanwhile just fails. If it has
//! been mapped again, the new mapping is touched, which leaves ordinary memory as it was.

mod kernel;
mod maps;

use core::ops::Range;
use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::Relaxed;

use super::Found;
use maps::Mapping;

const PAGE: usize = 4096;
const THREAD_REACH: usize = 128 << 10;
const MOST_DATA: usize = 1 << 20;
const LARGEST_FOREIGN_CODE: usize = 32 << 20;
/// The mappings kept of one file. A loader makes four or five.
const MOST_SEGMENTS: usize = 8;

/// About a hundred times what touching a mapped page takes.
const MICROS_PER_PAGE: u64 = 25;
const ALLOWANCE_MICROS: u64 = 65_536 * MICROS_PER_PAGE;

static RATION: Ration = Ration(AtomicU64::new(0));

/// The time by which all fruitless touching so far will have been paid for.
struct Ration(AtomicU64);

impl Ration {
    fn allows(&self, now: u64) -> bool {
        self.0.load(Relaxed) < now + ALLOWANCE_MICROS
    }

    fn charge(&self, now: u64, pages: u64) {
        self.0.fetch_max(now, Relaxed);
        self.0.fetch_add(pages * MICROS_PER_PAGE, Relaxed);
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Touch {
    Read,
    Write,
}

/// Gives `None` if the process has used up its ration, or cannot list its mappings.
pub(super) fn touch_pages() -> Option<Found> {
    let now = kernel::monotonic_micros();
    if !RATION.allows(now) {
        return None;
    }
    let own_code = (touch_pages as *const ()).addr();
    let anchors = [(&raw const now).addr(), kernel::thread_pointer()];
    let (mut homes, mut file) = ([None; 2], LoadedFile::default());
    let (faults_at_start, mut work) = (kernel::page_faults(), 0);
    maps::for_each(|mapping| {
        // Listing a mapping takes about as long as touching two pages.
        work += 2;
        file.add(mapping, own_code, |range, how| work += touch(range, how));
        for (home, anchor) in homes.iter_mut().zip(anchors) {
            if mapping.contains(anchor) && mapping.is_private {
                *home = Some(mapping);
            }
        }
    })?;
    // Every new thread has stack to map, so only the files' pages excuse the work.
    if kernel::page_faults() == faults_at_start {
        RATION.charge(now, work);
    }
    for (home, anchor) in homes.into_iter().zip(anchors) {
        let Some(home) = home else { continue };
        let mut start = anchor.saturating_sub(THREAD_REACH) / PAGE * PAGE;
        // The main thread's stack grows on demand, into a gap that the kernel keeps free.
        if !home.grows_down {
            start = start.max(home.start);
        }
        let end = home.end.min(anchor + THREAD_REACH);
        touch(start..end, Touch::Write);
    }
    Some(if kernel::page_faults() == faults_at_start {
        Found::Nothing
    } else {
        Found::MissingPages
    })
}

/// Goes downwards, as a stack grows, until a page refuses. Returns the number touched.
fn touch(range: Range<usize>, how: Touch) -> u64 {
    let touched = range.step_by(PAGE).rev().take_while(|&page| match how {
        Touch::Read => kernel::touch_for_reading(page),
        Touch::Write => kernel::touch_for_writing(page),
    });
    touched.count() as u64
}

/// The latest run of private mappings of one file. It is a program if any of them is code.
#[derive(Default)]
struct LoadedFile {
    segments: [Mapping; MOST_SEGMENTS],
    count: usize,
}

impl LoadedFile {
    /// Takes the next mapping. If that ends a program, says what to touch of it.
    fn add(&mut self, next: Mapping, own_code: usize, mut touch: impl FnMut(Range<usize>, Touch)) {
        let segments = &self.segments[..self.count];
        if let Some(last) = segments.last().filter(|last| last.inode != next.inode) {
            let is_own = segments.iter().any(|segment| segment.contains(own_code));
            let holds_zeroed_data = next.inode == 0 && next.start == last.end && next.is_writable;
            let zeroed_data = (holds_zeroed_data && next.is_private).then_some(&next);
            if segments.iter().any(|segment| segment.is_code) {
                for &Mapping {
                    start,
                    end,
                    is_writable,
                    is_code,
                    ..
                } in segments.iter().chain(zeroed_data)
                {
                    if is_writable && !is_code {
                        touch(start..end.min(start + MOST_DATA), Touch::Write);
                    } else if is_own || end - start <= LARGEST_FOREIGN_CODE {
                        touch(start..end, Touch::Read);
                    }
                }
            }
            self.count = 0;
        }
        if next.inode == 0 || !next.is_private || !next.is_readable {
            return;
        }
        match self.segments[..self.count].last_mut() {
            // `madvise` and `mlock` split a segment into many mappings.
            Some(last) if last.is_continued_by(&next) => last.end = next.end,
            _ if self.count < MOST_SEGMENTS => {
                self.segments[self.count] = next;
                self.count += 1;
            }
            _ => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::AtomicBool;
    use std::thread;

    use super::*;

    #[test]
    fn only_programs_are_touched_and_within_limits() {
        let maps = "\
            1000-2000 r--p 00000000 08:01 7     /bin/own\n\
            2000-3000 r-xp 00001000 08:01 7     /bin/own\n\
            3000-4002000 r-xp 00001000 08:01 7     /bin/own\n\
            4002000-4003000 rw-p 00002000 08:01 7     /bin/own\n\
            4003000-9000000 rw-p 00000000 00:00 0 \n\
            9000000-9001000 rw-p 00000000 08:01 8     /a private file\n\
            9001000-9002000 rwxs 00000000 00:05 9     /dev/device\n\
            a000000-f000000 r-xp 00000000 08:01 10    /lib/huge.so\n\
            f000000-f001000 r-xp 00000000 08:01 11    /lib/small.so\n\
            f001000-f002000 r--p 00001000 08:01 11    /lib/small.so\n\
            f002000-f003000 ---p 00002000 08:01 11    /lib/small.so\n\
            f004000-f005000 rw-p 00000000 00:00 0     [stack]";
        let (mut file, mut touched) = (LoadedFile::default(), Vec::new());
        for line in maps.lines() {
            let mapping = Mapping::parse(line.as_bytes()).unwrap();
            file.add(mapping, 0x2000, |range, how| touched.push((range, how)));
        }
        let expected = [
            (0x1000..0x2000, Touch::Read),
            (0x2000..0x400_2000, Touch::Read),
            (0x400_2000..0x400_3000, Touch::Write),
            (0x400_3000..0x410_3000, Touch::Write),
            (0xf00_0000..0xf00_1000, Touch::Read),
            (0xf00_1000..0xf00_2000, Touch::Read),
        ];
        assert_eq!(touched, expected);
    }

    #[test]
    fn fruitless_touching_is_rationed() {
        let ration = Ration(AtomicU64::new(0));
        let pages_in = |micros: Range<u64>| {
            let allowed = |&now: &u64| ration.allows(now) && (ration.charge(now, 1000), true).1;
            1000 * micros.step_by(10).filter(allowed).count()
        };
        assert_eq!(pages_in(5_000_000..5_001_000), 66_000);
        assert_eq!(pages_in(5_001_000..6_001_000), 40_000);
    }

    #[test]
    fn a_bad_address_is_refused_without_a_signal() {
        static CONSTANT: [u32; 1] = [7];
        assert!(!kernel::touch_for_reading(PAGE) && !kernel::touch_for_writing(PAGE));
        let constant = CONSTANT.as_ptr().expose_provenance();
        assert!(kernel::touch_for_reading(constant) && !kernel::touch_for_writing(constant));
    }

    #[test]
    fn touching_loses_no_store_of_another_thread() {
        let (word, done) = (AtomicU64::new(0), AtomicBool::new(false));
        thread::scope(|scope| {
            scope.spawn(|| {
                while !done.load(Relaxed) {
                    assert!(kernel::touch_for_writing(word.as_ptr().expose_provenance()));
                }
            });
            for _ in 0..2_000_000 {
                word.store(std::hint::black_box(word.load(Relaxed)) + 1, Relaxed);
            }
            done.store(true, Relaxed);
        });
        assert_eq!(word.into_inner(), 2_000_000);
    }
}
