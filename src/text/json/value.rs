//! Parses one row of JSON.
//!
//! Python writes `NaN` and `Infinity`, which no parser of the standard takes, and a survey needs each number
//! as it is spelled. So this is a parser of our own, which borrows from its text.

use std::borrow::Cow;

/// A JSON value.
#[derive(Debug, PartialEq)]
pub(super) enum Value<'a> {
    Null,
    /// Python's `NaN`, which pandas writes for a missing value of any type.
    NotANumber,
    Boolean(&'a str),
    /// A number as it is spelled, which may be `Infinity` or `-Infinity`.
    Number(&'a str),
    Text(Cow<'a, str>),
    List(Vec<Value<'a>>),
    /// The members in the order in which they are written. Of two with one name, the last counts.
    Object(Vec<(Cow<'a, str>, Value<'a>)>),
}

/// The offset of the byte at which parsing failed.
type ErrorOffset = usize;

/// Parses text that is one value. The caller has checked that it is not nested too deep for the stack.
pub(super) fn parse(text: &str) -> Result<Value<'_>, ErrorOffset> {
    Cursor { text, at: 0 }.value()
}

struct Cursor<'a> {
    text: &'a str,
    at: usize,
}

impl<'a> Cursor<'a> {
    /// Skips any white space, and returns the next byte without moving past it.
    fn peek(&mut self) -> Option<u8> {
        let rest = &self.text.as_bytes()[self.at..];
        self.at += rest.iter().take_while(|byte| byte.is_ascii_whitespace()).count();
        self.text.as_bytes().get(self.at).copied()
    }

    /// Moves past a byte, if that comes next.
    fn take(&mut self, byte: u8) -> bool {
        let is_next = self.peek() == Some(byte);
        self.at += usize::from(is_next);
        is_next
    }

    fn value(&mut self) -> Result<Value<'a>, ErrorOffset> {
        if self.take(b'{') {
            return self.items(b'}', Self::member).map(Value::Object);
        }
        if self.take(b'[') {
            return self.items(b']', Self::value).map(Value::List);
        }
        if self.peek() == Some(b'"') {
            return self.string().map(Value::Text);
        }
        let rest = &self.text[self.at..];
        let is_part = |byte: &u8| byte.is_ascii_alphanumeric() || b"+-.".contains(byte);
        let word = &rest[..rest.bytes().take_while(is_part).count()];
        let value = match word {
            "null" => Value::Null,
            "NaN" => Value::NotANumber,
            "true" | "false" => Value::Boolean(word),
            "Infinity" | "-Infinity" => Value::Number(word),
            _ if is_number(word) => Value::Number(word),
            _ => return Err(self.at),
        };
        self.at += word.len();
        Ok(value)
    }

    /// Items with commas between them, up to and with the byte `end`.
    fn items<T>(
        &mut self,
        end: u8,
        item: impl Fn(&mut Self) -> Result<T, ErrorOffset>,
    ) -> Result<Vec<T>, ErrorOffset> {
        let mut items = Vec::new();
        while !self.take(end) {
            if !items.is_empty() && !self.take(b',') {
                return Err(self.at);
            }
            items.push(item(self)?);
        }
        Ok(items)
    }

    fn member(&mut self) -> Result<(Cow<'a, str>, Value<'a>), ErrorOffset> {
        let name = self.string()?;
        if self.take(b':') { Ok((name, self.value()?)) } else { Err(self.at) }
    }

    fn string(&mut self) -> Result<Cow<'a, str>, ErrorOffset> {
        if !self.take(b'"') {
            return Err(self.at);
        }
        let start = self.at - 1;
        let bytes = self.text.as_bytes();
        let mut has_escapes = false;
        loop {
            match *bytes.get(self.at).ok_or(start)? {
                b'"' => break,
                b'\\' => {
                    has_escapes = true;
                    self.at += 2;
                }
                ..b' ' => return Err(start),
                _ => self.at += 1,
            }
        }
        self.at += 1;
        let quoted = &self.text[start..self.at];
        if has_escapes {
            serde_json::from_str(quoted).map(Cow::Owned).map_err(|_| start)
        } else {
            Ok(Cow::Borrowed(&quoted[1..quoted.len() - 1]))
        }
    }
}

/// Whether a bare word is a number that is not whole.
pub(super) fn has_fraction(word: &str) -> bool {
    word.parse::<f64>().is_ok_and(|number| number.fract() != 0.0)
}

/// Whether a word is a number as JSON spells one.
fn is_number(word: &str) -> bool {
    let is_digits = |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit());
    let unsigned = word.strip_prefix('-').unwrap_or(word);
    let (digits, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
    let (whole, fraction) = digits.split_once('.').unwrap_or((digits, "0"));
    is_digits(whole)
        && (whole == "0" || !whole.starts_with('0'))
        && is_digits(fraction)
        && is_digits(exponent.strip_prefix(['+', '-']).unwrap_or(exponent))
}
