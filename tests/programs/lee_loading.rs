//! Board files load as people save them, and bad ones name their line and cause.

use hytm_workbench::lee::{Board, Join, MAX_FILE_BYTES, MAX_JOINS, Point};

use crate::board;

const SAMPLE: &str = "B 7 5\nP 3 2\nJ 0 1 6 4\nE\n";

fn refusal(bytes: impl AsRef<[u8]>) -> String {
    Board::parse(bytes.as_ref()).unwrap_err().to_string()
}

#[test]
fn the_ends_of_a_join_are_pads_without_p_lines() {
    let board = board(SAMPLE);
    let (from, to) = (Point { x: 0, y: 1 }, Point { x: 6, y: 4 });
    assert_eq!((board.width(), board.height()), (7, 5));
    assert_eq!(board.joins(), [Join { from, to }]);
    let pads: Vec<_> = board
        .points()
        .filter(|&point| board.is_pad(point))
        .collect();
    assert_eq!(pads, [from, Point { x: 3, y: 2 }, to]);
}

#[test]
fn every_spelling_in_every_encoding_is_the_same_board() {
    let spellings = [
        SAMPLE.to_owned(),
        SAMPLE.replace('\n', "\r\n"),
        SAMPLE.replace('\n', "\r"),
        SAMPLE.replace('\n', " \n\n\t\n  "),
        SAMPLE.replace('\n', " # a note\n"),
        SAMPLE.replace(' ', "\t"),
        SAMPLE.replace(' ', " \u{a0}"),
        SAMPLE.to_lowercase(),
        SAMPLE.trim_end().to_owned(),
        format!("\n# Küche\n{SAMPLE}\x1a"),
    ];
    for text in spellings
        .iter()
        .flat_map(|text| [text.clone(), format!("\u{feff}{text}")])
    {
        let utf16 = |order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
        for bytes in [
            text.clone().into_bytes(),
            utf16(u16::to_le_bytes),
            utf16(u16::to_be_bytes),
        ] {
            assert_eq!(Board::parse(&bytes), Ok(board(SAMPLE)), "{bytes:?}");
        }
    }
    let latin1 = [b"# K\xfcche\n", SAMPLE.as_bytes()].concat();
    assert_eq!(Board::parse(&latin1), Ok(board(SAMPLE)));
}

#[test]
fn a_bad_board_is_refused_with_its_line_and_cause() {
    for (text, expected) in [
        (" \n", "the file is empty"),
        (
            "P 1 1\nB 4 4\nE",
            "line 1: expected `B width height` first, found `P`",
        ),
        (
            "B 4 4\r\n\r\nX 1\r\nE",
            "line 3: expected `P x y`, `J x1 y1 x2 y2` or `E`, found `X`",
        ),
        ("B 4 4\rB 4 4\rE", "line 2: a second `B`"),
        ("B 4 0\nE", "line 1: a 4 x 0 board has no cells"),
        (
            "B 2049 2048\nE",
            "line 1: a 2049 x 2048 board is over the limit of 4194304 cells",
        ),
        (
            "B 4294967295 4294967295\nE",
            "line 1: a 4294967295 x 4294967295 board is over",
        ),
        ("B 99999999999 1\nE", "line 1: `99999999999` is too large"),
        ("B 4 4\nP 1\nE", "line 2: `P x y` takes 2 numbers, found 1"),
        (
            "B 4 4\nJ 0 0 1 1 2\nE",
            "line 2: `J x1 y1 x2 y2` takes 4 numbers, found 5",
        ),
        (
            "B 4 4\nP -1 1\nE",
            "line 2: expected a whole number from 0 up, found `-1`",
        ),
        (
            "B 4 4\nP 1.5 1\nE",
            "line 2: expected a whole number from 0 up, found `1.5`",
        ),
        (
            "B 4 3\nP 4 0\nE",
            "line 2: 4,0 is off the board, which runs from 0,0 to 3,2",
        ),
        ("B 4 3\nJ 0 0 0 3\nE", "line 2: 0,3 is off the board"),
        (
            "B 4 4\nJ 0 0 1 1\n\n",
            "line 2: the file stops here with no `E`",
        ),
        (
            "B 4 4\nE\nJ 0 0 1 1",
            "line 3: the board already ended with the `E` on line 2",
        ),
        (
            "B 4 4\nJ 3 0 3 1\nJ 0 0 3 3\nP 0 1\nP 1 0\nE",
            "line 3: no route from 0,0 to 3,3",
        ),
        (
            "B 5 2\nJ 0 0 4 0\nJ 2 0 2 1\nE",
            "line 2: no route from 0,0 to 4,0",
        ),
    ] {
        let message = refusal(text);
        assert!(message.starts_with(expected), "{text:?} gave {message:?}");
    }
}

#[test]
fn a_binary_file_gets_a_short_printable_message() {
    let message = refusal([0x1b; 5000]);
    assert!(
        message.len() < 200 && !message.contains('\x1b'),
        "{message:?}"
    );
}

#[test]
fn limits_on_joins_and_file_size_are_exact() {
    let with_joins = |count| format!("B 2 1\n{}E", "J 0 0 1 0\n".repeat(count));
    assert_eq!(board(&with_joins(MAX_JOINS)).joins().len(), MAX_JOINS);
    assert_eq!(
        refusal(with_joins(MAX_JOINS + 1)),
        "line 100002: the board is over the limit of 100000 joins"
    );
    assert_eq!(
        refusal(vec![b' '; MAX_FILE_BYTES + 1]),
        "the file is over the limit of 16 MiB"
    );
}
