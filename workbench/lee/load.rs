//! Reads board files.

use std::fs::File;
use std::io::Read;
use std::num::IntErrorKind;
use std::path::Path;
use std::{error, fmt};

use super::{Board, Join, Point};

/// The most cells on a board.
pub const MAX_CELLS: u64 = 2048 * 2048;
/// The most joins on a board.
pub const MAX_JOINS: usize = 100_000;
/// The largest board file.
pub const MAX_FILE_BYTES: usize = 16 << 20;

/// Why a board was refused.
#[derive(Debug, PartialEq, Eq)]
pub struct BoardError {
    line: Option<usize>,
    cause: String,
}

impl BoardError {
    fn in_file(cause: impl ToString) -> Self {
        Self {
            line: None,
            cause: cause.to_string(),
        }
    }

    fn on_line(line: usize, cause: impl ToString) -> Self {
        Self {
            line: Some(line),
            cause: cause.to_string(),
        }
    }
}

impl fmt::Display for BoardError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(line) = self.line {
            write!(f, "line {line}: ")?;
        }
        f.write_str(&self.cause)
    }
}

impl error::Error for BoardError {}

impl Board {
    /// Reads the board in the file at `path`.
    pub fn load(path: &Path) -> Result<Self, BoardError> {
        let mut bytes = Vec::new();
        File::open(path)
            .and_then(|file| file.take(MAX_FILE_BYTES as u64 + 1).read_to_end(&mut bytes))
            .map_err(BoardError::in_file)?;
        Self::parse(&bytes)
    }

    /// Reads a board from the contents of a file.
    pub fn parse(bytes: &[u8]) -> Result<Self, BoardError> {
        if bytes.len() > MAX_FILE_BYTES {
            let limit = MAX_FILE_BYTES >> 20;
            return Err(BoardError::in_file(format!(
                "the file is over the limit of {limit} MiB"
            )));
        }
        let text = decode(bytes).replace("\r\n", "\n");
        let mut parser = Parser::default();
        for (line, text) in (1..).zip(text.split(['\n', '\r'])) {
            parser
                .read(line, text)
                .map_err(|cause| BoardError::on_line(line, cause))?;
        }
        parser.finish()
    }
}

/// Decodes UTF-16 or UTF-8. Records are ASCII, so bytes of any other code page are harmless in a
/// comment and refused elsewhere.
fn decode(bytes: &[u8]) -> String {
    let unit = match bytes {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => u16::from_le_bytes,
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => u16::from_be_bytes,
        _ => return String::from_utf8_lossy(bytes).into_owned(),
    };
    let units = bytes
        .chunks(2)
        .map(|pair| pair.try_into().map_or(0xfffd, unit));
    String::from_utf16_lossy(&units.collect::<Vec<_>>())
}

#[derive(Default)]
struct Parser {
    board: Option<Board>,
    join_lines: Vec<usize>,
    last_record_line: usize,
    ended: bool,
}

impl Parser {
    fn read(&mut self, line: usize, text: &str) -> Result<(), String> {
        const BYTE_ORDER_MARK: char = '\u{feff}';
        const DOS_END_OF_FILE: char = '\x1a';
        let mut words = text
            .split_once('#')
            .map_or(text, |(record, _comment)| record)
            .split(|c: char| c.is_whitespace() || c == BYTE_ORDER_MARK || c == DOS_END_OF_FILE)
            .filter(|word| !word.is_empty());
        let Some(kind) = words.next() else {
            return Ok(());
        };
        if self.ended {
            let end = self.last_record_line;
            return Err(format!(
                "the board already ended with the `E` on line {end}"
            ));
        }
        self.last_record_line = line;

        match (kind, &mut self.board) {
            ("B" | "b", None) => {
                let [width, height] = numbers(words, "B width height")?;
                self.board = Some(sized_board(width, height)?);
            }
            ("B" | "b", Some(_)) => return Err("a second `B` line; a file holds one board".into()),
            ("P" | "p", Some(board)) => {
                let [x, y] = numbers(words, "P x y")?;
                board.add_pad(point_on(board, x, y)?);
            }
            ("J" | "j", Some(board)) => {
                let [x1, y1, x2, y2] = numbers(words, "J x1 y1 x2 y2")?;
                if board.joins().len() == MAX_JOINS {
                    return Err(format!("the board is over the limit of {MAX_JOINS} joins"));
                }
                let (from, to) = (point_on(board, x1, y1)?, point_on(board, x2, y2)?);
                board.add_join(Join { from, to });
                self.join_lines.push(line);
            }
            ("E" | "e", Some(_)) => {
                let [] = numbers(words, "E")?;
                self.ended = true;
            }
            (_, board) => {
                let expected = match board {
                    None => "`B width height` first",
                    Some(_) => "`P x y`, `J x1 y1 x2 y2` or `E`",
                };
                return Err(format!("expected {expected}, found {}", quoted(kind)));
            }
        }
        Ok(())
    }

    fn finish(self) -> Result<Board, BoardError> {
        let Some(board) = self.board else {
            return Err(BoardError::in_file(
                "the file is empty; expected `B width height`",
            ));
        };
        if !self.ended {
            let cause = "the file stops here with no `E` line; add one if nothing is missing";
            return Err(BoardError::on_line(self.last_record_line, cause));
        }
        if let Some(join) = board.first_unroutable() {
            let Join { from, to } = board.joins()[join];
            let cause = format!("no route from {from} to {to}: other pads block every path");
            return Err(BoardError::on_line(self.join_lines[join], cause));
        }
        Ok(board)
    }
}

fn sized_board(width: u32, height: u32) -> Result<Board, String> {
    match u64::from(width) * u64::from(height) {
        0 => Err(format!("a {width} x {height} board has no cells")),
        1..=MAX_CELLS => Ok(Board::empty(width, height)),
        _ => Err(format!(
            "a {width} x {height} board is over the limit of {MAX_CELLS} cells"
        )),
    }
}

fn point_on(board: &Board, x: u32, y: u32) -> Result<Point, String> {
    let point = Point { x, y };
    if board.contains(point) {
        return Ok(point);
    }
    let (right, bottom) = (board.width() - 1, board.height() - 1);
    Err(format!(
        "{point} is off the board, which runs from 0,0 to {right},{bottom}"
    ))
}

fn numbers<'a, const N: usize>(
    words: impl Iterator<Item = &'a str>,
    form: &str,
) -> Result<[u32; N], String> {
    let found = words.map(number).collect::<Result<Vec<_>, _>>()?;
    let count = found.len();
    found
        .try_into()
        .map_err(|_| format!("`{form}` takes {N} numbers, found {count}"))
}

fn number(word: &str) -> Result<u32, String> {
    word.parse::<u32>().map_err(|error| match error.kind() {
        IntErrorKind::PosOverflow => {
            format!(
                "{} is too large: the limit is {MAX_CELLS} cells",
                quoted(word)
            )
        }
        _ => format!("expected a whole number from 0 up, found {}", quoted(word)),
    })
}

/// Keeps a word from a binary file short and printable.
fn quoted(word: &str) -> String {
    let start: String = word.chars().take(20).collect();
    let more = if start.len() < word.len() { "..." } else { "" };
    format!("`{}{more}`", start.escape_debug())
}
