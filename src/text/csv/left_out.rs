//! Counts the records that were left out of a table, and words the notices that tell the user of them.

use crate::text::interpretation::CellAt;
use crate::text::option_syntax::option_text;

/// How many lines were left out for one reason, and which was the first.
#[derive(Clone, Copy, Default)]
pub(super) struct LineCount {
    first: u64,
    count: u64,
}

impl LineCount {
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
    /// Whether any record was left out, even one that needs no notice.
    pub(super) is_any: bool,
    pub(super) empty_rows: LineCount,
    pub(super) headers: LineCount,
    /// The titles of any later files that were joined on.
    pub(super) titles: LineCount,
    /// The lines on which summaries start.
    pub(super) summaries: LineCount,
    /// The first cell of the first summary.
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
        let notice = |(lines, what): (LineCount, String)| {
            Some(format!("{} {what}, give {keep}", lines.subject(file)?))
        };
        kinds.into_iter().filter_map(notice).collect()
    }
}
