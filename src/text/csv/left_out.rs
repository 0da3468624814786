//! What a reader passed over or has doubts of, and the notices that tell of it.

use crate::text::interpretation::CellAt;
use crate::text::options::option_text;

/// Some lines of one kind.
#[derive(Clone, Copy, Default)]
pub(super) struct Lines {
    first: u64,
    count: u64,
}

impl Lines {
    pub(super) fn add(&mut self, line: u64) {
        if self.count == 0 {
            self.first = line;
        }
        self.count += 1;
    }

    /// The subject of a sentence about them, if there are any.
    fn subject(self, file: &str) -> Option<String> {
        let Self { first, count } = self;
        match count {
            0 => None,
            1 => Some(format!("line {first} of {file}")),
            _ => Some(format!("line {first} of {file}, the first of {count},")),
        }
    }
}

/// The records that were passed over.
#[derive(Default)]
pub(super) struct LeftOut {
    /// Whether there was any, even one that needs no notice.
    pub(super) is_any: bool,
    pub(super) empty_rows: Lines,
    pub(super) headers: Lines,
    /// The titles of any later files that were joined on.
    pub(super) titles: Lines,
    /// Where each summary starts, and the first cell of the first.
    pub(super) summaries: Lines,
    pub(super) summary_cell: Option<CellAt>,
}

impl LeftOut {
    pub(super) fn notices(&self, file: &str) -> Vec<String> {
        let cell = self.summary_cell.as_ref().map_or("", |cell| &cell.text);
        let kinds = [
            (
                self.empty_rows,
                "has only empty cells, and is left out. To keep it as NULLs".to_owned(),
            ),
            (self.headers, "repeats the header, and is left out. If it is data".to_owned()),
            (
                self.titles,
                "is a title above the header again, and is left out. If it is data".to_owned(),
            ),
            (
                self.summaries,
                format!("starts a summary, \"{cell}\", which is left out. If that is data"),
            ),
        ];
        let keep = option_text("csv.all_rows", "true");
        let notice = |(lines, what): (Lines, String)| {
            Some(format!("{} {what}, give {keep}", lines.subject(file)?))
        };
        kinds.into_iter().filter_map(notice).collect()
    }
}
