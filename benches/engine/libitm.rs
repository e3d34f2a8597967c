//! GCC's transactional memory, through a C program that is built when the benchmark starts.

use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use crate::workload::Row;

pub struct Program(PathBuf);

impl Program {
    pub fn build() -> Result<Self, String> {
        let path = PathBuf::from(env!("CARGO_TARGET_TMPDIR")).join("libitm-bank");
        let source = concat!(env!("CARGO_MANIFEST_DIR"), "/benches/engine/libitm.c");
        let built = Command::new("gcc")
            .args(["-O2", "-fgnu-tm", "-pthread", source, "-o"])
            .arg(&path)
            .output()
            .map_err(|error| format!("cannot run gcc: {error}"))?;
        if !built.status.success() {
            return Err(format!(
                "gcc -fgnu-tm failed: {}",
                String::from_utf8_lossy(&built.stderr).trim()
            ));
        }
        Ok(Self(path))
    }

    pub fn time(&self, Row(workload, threads): Row, transactions: u64) -> Duration {
        let output = Command::new(&self.0)
            .args([
                workload.name(),
                &threads.to_string(),
                &transactions.to_string(),
            ])
            .output()
            .expect("the libitm program runs");
        assert!(
            output.status.success(),
            "libitm: {}",
            String::from_utf8_lossy(&output.stderr)
        );
        let nanoseconds = String::from_utf8_lossy(&output.stdout).trim().parse();
        Duration::from_nanos(nanoseconds.expect("the libitm program prints its time"))
    }
}
