//! No page's code goes untested.

use std::fs;

#[test]
fn every_page_with_rust_code_is_a_doctest() {
    let listed = include_str!("../../workbench/manual.rs");
    for entry in fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/docs")).unwrap() {
        let path = entry.unwrap().path();
        let name = path.file_name().unwrap().to_str().unwrap();
        if name.ends_with(".md") && fs::read_to_string(&path).unwrap().contains("```rust") {
            assert!(
                listed.contains(&format!("/docs/{name}\"")),
                "add docs/{name} to workbench/manual.rs"
            );
        }
    }
}
