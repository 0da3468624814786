//! Reading numbers that have either decimal mark, and perhaps their thousands in groups.
//!
//! A number is never converted here, only respelled as DataFusion reads it, so no digit is lost.

use std::borrow::Cow;

/// The character before a number's fraction. The other of the two may separate its thousands.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum DecimalMark {
    Point,
    Comma,
}

/// A cell that is a number.
#[derive(Debug, PartialEq)]
pub(super) struct ParsedNumber<'a> {
    /// The number as DataFusion reads it, which is borrowed if the cell is already spelled so.
    pub(super) text: Cow<'a, str>,
    /// Whether it is written as an integer. If so, it fits in an `i64`.
    pub(super) is_whole: bool,
}

/// Whether text has nothing but ASCII digits. Empty text passes.
fn is_digits(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit())
}

/// The value of a cell that is a short integer in plain digits, which most cells of most columns are.
#[inline]
pub(super) fn plain_integer(cell: &str) -> Option<i64> {
    let digits = cell.strip_prefix('-').unwrap_or(cell).as_bytes();
    if digits.is_empty() || digits.len() > 18 || digits[0] == b'0' && digits.len() > 1 {
        return None;
    }
    let add = |value: i64, digit: &u8| {
        digit.is_ascii_digit().then(|| 10 * value + i64::from(digit - b'0'))
    };
    let value = digits.iter().try_fold(0, add)?;
    Some(if digits.len() < cell.len() { -value } else { value })
}

/// Whether a cell is digits around one point, with no leading zero as in `01.5`. Most floats are.
pub(super) fn is_plain_fraction(cell: &str) -> bool {
    let bytes = cell.strip_prefix('-').unwrap_or(cell).as_bytes();
    let whole = bytes.iter().take_while(|byte| byte.is_ascii_digit()).count();
    (whole == 1 || whole > 1 && bytes[0] != b'0')
        && matches!(&bytes[whole..], [b'.', fraction @ ..] if fraction.iter().all(u8::is_ascii_digit))
}

/// Changes a cell that has to be a number so that it is no longer taken for a code. Leading zeros
/// go, as in `007` or `01,5`, and an integer beyond 64 bits becomes a float.
pub(super) fn coerce_number(cell: &str) -> Cow<'_, str> {
    let unsigned = cell.strip_prefix('-').unwrap_or(cell);
    let sign = &cell[..cell.len() - unsigned.len()];
    let is_padding = |pair: &&[u8]| pair[0] == b'0' && pair[1].is_ascii_digit();
    let zeros = unsigned.as_bytes().windows(2).take_while(is_padding).count();
    let is_too_long = unsigned.len() > 18 && is_digits(unsigned) && cell.parse::<i64>().is_err();
    if zeros == 0 && !is_too_long {
        return cell.into();
    }
    format!("{sign}{}{}", &unsigned[zeros..], if is_too_long { "e0" } else { "" }).into()
}

impl DecimalMark {
    pub(super) const ALL: [Self; 2] = [Self::Point, Self::Comma];

    /// Reads a cell as a number with this decimal mark. Returns `None` if it is not one, or if it
    /// would lose something as one, like `007` or an integer beyond 64 bits.
    pub(super) fn read(self, cell: &str) -> Option<ParsedNumber<'_>> {
        if self == Self::Point && is_plain_fraction(cell) {
            return Some(ParsedNumber { text: cell.into(), is_whole: false });
        }
        let mark = if self == Self::Point { '.' } else { ',' };
        let group = if self == Self::Point { ',' } else { '.' };
        let unsigned = cell.strip_prefix(['-', '+', '−']).unwrap_or(cell);
        let sign = if cell.starts_with(['-', '−']) { "-" } else { "" };
        if is_digits(unsigned) && !cell.starts_with(['+', '−']) {
            let is_number =
                (unsigned == "0" || !unsigned.starts_with('0')) && cell.parse::<i64>().is_ok();
            return is_number.then_some(ParsedNumber { text: cell.into(), is_whole: true });
        }
        if ["inf", "infinity", "nan"].iter().any(|word| unsigned.eq_ignore_ascii_case(word)) {
            return Some(ParsedNumber {
                text: format!("{sign}{unsigned}").into(),
                is_whole: false,
            });
        }

        let (digits, exponent) =
            unsigned.split_at(unsigned.find(['e', 'E']).unwrap_or(unsigned.len()));
        let (whole, fraction) = match digits.split_once(mark) {
            Some((whole, fraction)) => (whole, Some(fraction)),
            None => (digits, None),
        };
        let whole = without_thousands_marks(whole, group)?;
        let is_valid = fraction.is_none_or(is_digits)
            && whole.len() + fraction.map_or(0, str::len) > 0
            && (whole.len() < 2 || !whole.starts_with('0'))
            && (exponent.is_empty() || exponent[1..].parse::<i16>().is_ok());
        if !is_valid {
            return None;
        }
        let is_whole = fraction.is_none() && exponent.is_empty();
        // A plus before digits alone is how a telephone number starts.
        if is_whole && cell.starts_with('+') && whole.len() > 6 {
            return None;
        }
        let is_plain = matches!(whole, Cow::Borrowed(_))
            && (self == Self::Point || fraction.is_none())
            && !cell.starts_with(['+', '−']);
        let text: Cow<str> = match fraction {
            _ if is_plain => cell.into(),
            Some(fraction) => format!("{sign}{whole}.{fraction}{exponent}").into(),
            None => format!("{sign}{whole}{exponent}").into(),
        };
        (!is_whole || text.parse::<i64>().is_ok()).then_some(ParsedNumber { text, is_whole })
    }

    /// Respells a number as DataFusion reads it, even one that looks like a code: see
    /// [`coerce_number`].
    pub(super) fn read_coerced(self, cell: &str) -> Option<String> {
        Some(self.read(&coerce_number(cell))?.text.into_owned())
    }
}

/// Removes the marks between thousands, which are `group`, spaces or apostrophes. Returns `None` if
/// the text is anything but digits in such groups, or is an IPv4 address.
fn without_thousands_marks(digits: &str, group: char) -> Option<Cow<'_, str>> {
    let Some(mark) = digits.chars().find(|c| !c.is_ascii_digit()) else {
        return Some(digits.into());
    };
    if ![group, ' ', '\u{a0}', '\u{202f}', '\'', '’'].contains(&mark) {
        return None;
    }
    let groups: Vec<&str> = digits.split(mark).collect();
    let is_address = mark == '.' && digits.parse::<std::net::Ipv4Addr>().is_ok();
    let is_grouped = groups.iter().copied().all(is_digits)
        && (1..=3).contains(&groups[0].len())
        && groups[1..].iter().all(|group| group.len() == 3);
    (is_grouped && !is_address).then(|| groups.concat().into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_spelling_is_read_under_the_marks_that_allow_it() {
        for (cell, point, comma) in [
            ("-12", Some("-12"), Some("-12")),
            ("1.5e-3", Some("1.5e-3"), None),
            ("−1,5", None, Some("-1.5")),
            ("1,234", Some("1234"), Some("1.234")),
            ("0,234", None, Some("0.234")),
            ("1.234,5", None, Some("1234.5")),
            ("+1 234", Some("1234"), Some("1234")),
            ("-Inf", Some("-Inf"), Some("-Inf")),
            ("007", None, None),
            ("+4912345", None, None),
            ("192.168.100.200", None, None),
            ("9223372036854775808", None, None),
            ("1e", None, None),
            (".", None, None),
            ("-", None, None),
        ] {
            let read = DecimalMark::ALL.map(|mark| mark.read(cell).map(|number| number.text));
            assert_eq!(read, [point, comma].map(|text| text.map(Cow::from)), "{cell}");
        }
    }
}
