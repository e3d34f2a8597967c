//! What Linux says of this process's threads. Elsewhere it finds none.

use std::fs;

pub fn own_id() -> Option<u32> {
    let link = fs::read_link("/proc/thread-self").ok()?;
    link.file_name()?.to_str()?.parse().ok()
}

pub fn thread_ids() -> impl Iterator<Item = u32> {
    let entries = fs::read_dir("/proc/self/task").into_iter().flatten();
    entries.filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok())
}

fn read(id: u32, file: &str) -> String {
    let text = fs::read_to_string(format!("/proc/self/task/{id}/{file}"));
    text.unwrap_or_default().trim().to_owned()
}

pub fn name(id: u32) -> String {
    read(id, "comm")
}

/// Its scheduling state and CPU time and, if it is blocked, where.
pub fn describe(id: u32) -> String {
    let (stat, call) = (read(id, "stat"), read(id, "syscall"));
    let after_name = stat.rsplit(')').next().unwrap_or_default();
    let fields: Vec<_> = after_name.split_whitespace().collect();
    let [state, user, system] = [0, 11, 12].map(|at| fields.get(at).unwrap_or(&"?"));
    let mut text = format!("thread {id}, state {state}, {user}+{system} CPU ticks");
    if let [number, first, .., _stack, pc] = call.split_whitespace().collect::<Vec<_>>()[..] {
        let place = read(id, "wchan");
        text += &format!(", in system call {number}({first}, ..) at {place}, pc {pc}");
    }
    text
}
