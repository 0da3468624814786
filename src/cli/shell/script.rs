//! Cutting text into statements and backslash commands.
//!
//! A semicolon may stand in a string, a name or a comment, so the SQL tokenizer finds the ones that
//! end statements. Lines are read only as they are needed, so a piped statement runs before the
//! next one arrives.

use std::collections::VecDeque;
use std::io;
use std::iter::Fuse;
use std::str::CharIndices;

use datafusion::sql::sqlparser::dialect::Dialect;
use datafusion::sql::sqlparser::tokenizer::{Location, Token, Tokenizer};

/// One thing for the shell to run.
#[derive(Debug, PartialEq)]
pub(super) enum ScriptStep {
    /// A statement, without its semicolon.
    Sql(String),
    /// A backslash command, without its backslash.
    Command(String),
}

/// Reads the steps in some lines, each with the number of the line on which it starts.
///
/// It holds only the text that has not been handed out. An unfinished statement is tokenized again
/// at each line that may end it.
pub(super) struct ScriptReader<L> {
    lines: Fuse<L>,
    /// The number of the last line that was read, counted from 1.
    line: usize,
    /// SQL whose semicolon has not come yet.
    pending: String,
    /// The line on which `pending` starts.
    pending_line: usize,
    /// Whole statements that wait their turn, since one line may end several.
    ready: VecDeque<(usize, ScriptStep)>,
}

impl<L: Iterator<Item = io::Result<String>>> ScriptReader<L> {
    pub(super) fn new(lines: L) -> Self {
        Self {
            lines: lines.fuse(),
            line: 0,
            pending: String::new(),
            pending_line: 1,
            ready: VecDeque::new(),
        }
    }

    /// Returns the next step and its line, or `None` at the end. The last statement needs no
    /// semicolon. The dialect is given at each call, because a statement can change it.
    pub(super) fn next(
        &mut self,
        dialect: &dyn Dialect,
    ) -> io::Result<Option<(usize, ScriptStep)>> {
        while self.ready.is_empty() {
            let Some(line) = self.lines.next().transpose()? else {
                let rest = std::mem::take(&mut self.pending);
                return Ok((!rest.is_empty()).then_some((self.pending_line, ScriptStep::Sql(rest))));
            };
            self.line += 1;
            let line = if self.line == 1 { line.trim_start_matches('\u{feff}') } else { &line };
            let starts_step = self.pending.is_empty();
            if starts_step {
                self.pending_line = self.line;
                if let Some(command) = line.trim().strip_prefix('\\') {
                    return Ok(Some((self.line, ScriptStep::Command(command.to_owned()))));
                }
                if line.starts_with("#!") {
                    continue;
                }
            }
            self.pending.extend([line, "\n"]);
            if starts_step || line.contains(';') || line.contains("*/") {
                self.take_statements(dialect);
            }
        }
        Ok(self.ready.pop_front())
    }

    /// Moves each whole statement from `pending` to `ready`, and drops a rest that is only
    /// comments. Text that cannot be tokenized, such as an open string, stays pending.
    fn take_statements(&mut self, dialect: &dyn Dialect) {
        let Ok(tokens) = Tokenizer::new(dialect, &self.pending).tokenize_with_location() else {
            return;
        };
        let mut offsets = OffsetFinder::new(&self.pending);
        // The line and the offset at which the unfinished statement starts, if there is one.
        let mut start: Option<(usize, usize)> = None;
        for token in tokens.iter().filter(|token| !matches!(token.token, Token::Whitespace(_))) {
            let is_semicolon = token.token == Token::SemiColon;
            let starts_statement = start.is_none() && !is_semicolon;
            let ends_statement = start.is_some() && is_semicolon;
            if !starts_statement && !ends_statement {
                continue;
            }
            let location = token.span.start;
            let Some(offset) = offsets.advance_to(location) else { return };
            match start.take() {
                Some((line, from)) => {
                    let sql = self.pending[from..offset].to_owned();
                    self.ready.push_back((line, ScriptStep::Sql(sql)));
                }
                None => start = Some((self.pending_line + location.line as usize - 1, offset)),
            }
        }
        let (line, from) = start.unwrap_or((self.pending_line, self.pending.len()));
        self.pending_line = line;
        self.pending.drain(..from);
    }
}

/// Turns the tokenizer's locations, in rising order, into byte offsets in one pass over the text.
struct OffsetFinder<'a> {
    characters: CharIndices<'a>,
    /// The location of the next of `characters`.
    line: u64,
    column: u64,
}

impl<'a> OffsetFinder<'a> {
    fn new(text: &'a str) -> Self {
        Self { characters: text.char_indices(), line: 1, column: 1 }
    }

    /// Moves past the character at `target` and returns its offset, or `None` if the text ends
    /// first.
    fn advance_to(&mut self, target: Location) -> Option<usize> {
        for (offset, character) in self.characters.by_ref() {
            let is_reached = (self.line, self.column) >= (target.line, target.column);
            if character == '\n' {
                self.line += 1;
                self.column = 1;
            } else {
                self.column += 1;
            }
            if is_reached {
                return Some(offset);
            }
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use datafusion::sql::sqlparser::dialect::GenericDialect;

    use super::*;

    fn steps(text: &str) -> Vec<(usize, ScriptStep)> {
        let mut script = ScriptReader::new(text.split('\n').map(|line| Ok(line.to_owned())));
        std::iter::from_fn(|| script.next(&GenericDialect).unwrap()).collect()
    }

    #[test]
    fn semicolons_in_strings_names_and_comments_do_not_end_a_statement() {
        let text = "\u{feff}#!shell\n-- a; b\nSELECT 'é;\n\\q;', \"x;\"; ;SELECT /* ; */\r\n2;\n/* c\n*/\n\\d t\nSELECT 3 -- end";
        let sql = |line, sql: &str| (line, ScriptStep::Sql(sql.to_owned()));
        let expected = [
            sql(3, "SELECT 'é;\n\\q;', \"x;\""),
            sql(4, "SELECT /* ; */\r\n2"),
            (8, ScriptStep::Command("d t".to_owned())),
            sql(9, "SELECT 3 -- end\n"),
        ];
        assert_eq!(steps(text), expected);
    }

    #[test]
    fn an_open_string_is_handed_on_for_its_error() {
        assert_eq!(
            steps("SELECT 1;\nSELECT 'a;")[1],
            (2, ScriptStep::Sql("SELECT 'a;\n".to_owned()))
        );
        assert_eq!(steps("-- nothing\n"), []);
    }
}
