//! Cuts text into statements and backslash commands.

use std::collections::VecDeque;
use std::io;
use std::iter::Fuse;

use datafusion::sql::sqlparser::dialect::Dialect;
use datafusion::sql::sqlparser::tokenizer::{Token, Tokenizer};

#[derive(Debug, PartialEq)]
pub(super) enum Step {
    Sql(String),
    /// Without its backslash.
    Command(String),
}

/// The steps in some lines, each with the number of the line on which it starts.
pub(super) struct Script<L> {
    lines: Fuse<L>,
    line: usize,
    /// SQL whose semicolon has not come yet, and the line on which it starts.
    pending: String,
    pending_line: usize,
    ready: VecDeque<(usize, Step)>,
}

impl<L: Iterator<Item = io::Result<String>>> Script<L> {
    pub(super) fn new(lines: L) -> Self {
        Self {
            lines: lines.fuse(),
            line: 0,
            pending: String::new(),
            pending_line: 1,
            ready: VecDeque::new(),
        }
    }

    /// The dialect is given step by step, because a statement can change it.
    pub(super) fn next(&mut self, dialect: &dyn Dialect) -> io::Result<Option<(usize, Step)>> {
        while self.ready.is_empty() {
            let Some(line) = self.lines.next().transpose()? else {
                let rest = std::mem::take(&mut self.pending);
                return Ok((!rest.is_empty()).then_some((self.pending_line, Step::Sql(rest))));
            };
            self.line += 1;
            let line = if self.line == 1 { line.trim_start_matches('\u{feff}') } else { &line };
            let first = self.pending.is_empty();
            if first {
                self.pending_line = self.line;
                if let Some(command) = line.trim().strip_prefix('\\') {
                    return Ok(Some((self.line, Step::Command(command.to_owned()))));
                }
                if line.starts_with("#!") {
                    continue;
                }
            }
            self.pending.extend([line, "\n"]);
            if first || line.contains(';') || line.contains("*/") {
                self.cut(dialect);
            }
        }
        Ok(self.ready.pop_front())
    }

    /// Moves each whole statement out of `pending`, and drops a rest that is only comments.
    fn cut(&mut self, dialect: &dyn Dialect) {
        let Ok(tokens) = Tokenizer::new(dialect, &self.pending).tokenize_with_location() else {
            return;
        };
        let (mut characters, mut at) = (self.pending.char_indices(), (1, 1));
        let mut start: Option<(usize, usize)> = None;
        for token in tokens.iter().filter(|token| !matches!(token.token, Token::Whitespace(_))) {
            let ends = token.token == Token::SemiColon;
            if ends == start.is_none() {
                continue;
            }
            let wanted = (token.span.start.line, token.span.start.column);
            let Some((offset, _)) = characters.find(|&(_, character)| {
                let here = at;
                at = if character == '\n' { (at.0 + 1, 1) } else { (at.0, at.1 + 1) };
                here >= wanted
            }) else {
                return;
            };
            match start.take() {
                Some((line, from)) => {
                    self.ready.push_back((line, Step::Sql(self.pending[from..offset].to_owned())))
                }
                None => start = Some((self.pending_line + wanted.0 as usize - 1, offset)),
            }
        }
        let (line, from) = start.unwrap_or((self.pending_line, self.pending.len()));
        self.pending_line = line;
        self.pending.drain(..from);
    }
}

#[cfg(test)]
mod tests {
    use datafusion::sql::sqlparser::dialect::GenericDialect;

    use super::*;

    fn steps(text: &str) -> Vec<(usize, Step)> {
        let mut script = Script::new(text.split('\n').map(|line| Ok(line.to_owned())));
        std::iter::from_fn(|| script.next(&GenericDialect).unwrap()).collect()
    }

    #[test]
    fn semicolons_in_strings_names_and_comments_do_not_end_a_statement() {
        let text = "\u{feff}#!shell\n-- a; b\nSELECT 'é;\n\\q;', \"x;\"; ;SELECT /* ; */\r\n2;\n/* c\n*/\n\\d t\nSELECT 3 -- end";
        let sql = |line, sql: &str| (line, Step::Sql(sql.to_owned()));
        let expected = [
            sql(3, "SELECT 'é;\n\\q;', \"x;\""),
            sql(4, "SELECT /* ; */\r\n2"),
            (8, Step::Command("d t".to_owned())),
            sql(9, "SELECT 3 -- end\n"),
        ];
        assert_eq!(steps(text), expected);
    }

    #[test]
    fn an_open_string_is_handed_on_for_its_error() {
        assert_eq!(steps("SELECT 1;\nSELECT 'a;")[1], (2, Step::Sql("SELECT 'a;\n".to_owned())));
        assert_eq!(steps("-- nothing\n"), []);
    }
}
