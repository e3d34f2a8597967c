//! Which accesses would take a page fault, found out without causing one.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::memory::PAGE;
use super::ptrace::Tid;

// Bits of an entry in `/proc/PID/pagemap`.
const PRESENT: u64 = 1 << 63;
const FILE_OR_SHARED: u64 = 1 << 61;
const EXCLUSIVE: u64 = 1 << 56;

#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Use {
    Read,
    Write,
}

/// A view of the page tables. It is valid while no thread runs.
pub struct Pages {
    tid: Tid,
    pagemap: Rc<File>,
    /// Only good news is kept, since a thread outside a transaction may map a page at any step.
    ready_for: FxHashMap<u64, Use>,
}

impl Pages {
    pub fn new(tid: Tid, pagemap: Rc<File>) -> Self {
        Self {
            tid,
            pagemap,
            ready_for: FxHashMap::default(),
        }
    }

    /// Whether the kernel would have to map or copy the page at `address` first.
    pub fn would_fault(&mut self, address: u64, purpose: Use) -> bool {
        let page = address / PAGE;
        if self.ready_for.get(&page) >= Some(&purpose) {
            return false;
        }
        let mut entry = [0; 8];
        // An address past the end of the file leaves zero, which means absent.
        let _ = self.pagemap.read_exact_at(&mut entry, page * 8);
        let entry = u64::from_le_bytes(entry);
        let is_ready = match purpose {
            // An invalid address is left to the processor, since a masked load may name one. The
            // kernel does not report the vDSO's data.
            Use::Read if entry & PRESENT == 0 => self
                .mapping(address)
                .is_none_or(|line| line.contains("[vvar")),
            Use::Read => true,
            Use::Write if entry & PRESENT == 0 => false,
            Use::Write if entry & FILE_OR_SHARED != 0 => self
                .mapping(address)
                .is_some_and(|line| line.split(' ').nth(1).is_some_and(|p| p.ends_with('s'))),
            // The zero page, and a page shared with a forked child, are copied on a write.
            Use::Write => entry & EXCLUSIVE != 0,
        };
        if is_ready {
            self.ready_for.insert(page, purpose);
        }
        !is_ready
    }

    /// The line of `/proc/PID/maps` that covers `address`.
    fn mapping(&self, address: u64) -> Option<String> {
        let maps = fs::read(format!("/proc/{}/maps", self.tid)).ok()?;
        let covers = |line: &str| {
            let (start, end) = line.split(' ').next()?.split_once('-')?;
            let [start, end] = [start, end].map(|hex| u64::from_str_radix(hex, 16).ok());
            Some((start?..end?).contains(&address))
        };
        let maps = String::from_utf8_lossy(&maps);
        let line = maps.lines().find(|line| covers(line) == Some(true))?;
        Some(line.to_owned())
    }
}
