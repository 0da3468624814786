//! The kinds of column that random tables have, each with awkward values and the expressions that suit it.

use rand::prelude::*;

/// Some types that take the same values and expressions. In an expression, `@` stands for the column.
pub(super) struct Kind {
    pub(super) types: &'static [&'static str],
    /// Draws a value, as text that can be cast to each of the types. The flag allows extreme ones.
    pub(super) value: fn(&mut StdRng, bool) -> String,
    pub(super) keys: &'static [&'static str],
    pub(super) tests: &'static [&'static str],
    /// What can be added to a value to move it a little, if anything can.
    pub(super) step: Option<&'static str>,
}

fn pick(rng: &mut StdRng, values: &[&str]) -> String {
    (*values.choose(rng).unwrap()).to_owned()
}

const NUMBER_KEYS: &[&str] = &[
    "floor(@ / 3)",
    "ceil(@ / 2.5)",
    "round(@, -1)",
    "floor(-@ / 4)",
    "floor(abs(@) / 3)",
    "floor(log2(@::double))",
    "trunc(sqrt(@::double + 9))",
    "least(floor(@ / 2), 3)",
    "CASE WHEN @ < 2 THEN 'low' WHEN @ < 9 THEN 'middle' END",
    "@ * 2 > 7",
    "(@ / 4)::int",
];

const NUMBER_TESTS: &[&str] = &["@ > 1.5", "abs(@ - 3) <= 4", "floor(@ / 5) = 1", "10 - @ < 4"];

const TIME_KEYS: &[&str] = &[
    "date_trunc('hour', @)",
    "date_trunc('day', @)",
    "date_trunc('week', @)",
    "date_trunc('month', @)",
    "date_bin(interval '7 hours', @)",
    "date_bin(interval '1 month', @, timestamp '2001-01-31 12:00:00')",
    "@::date",
    "(@ + interval '1 day')::date",
    "(@ - interval '5 hours')::date",
    "(@ + interval '1 month')::date",
    "date_part('year', @)",
    "date_part('quarter', @)",
    "date_part('month', @)",
    "date_part('week', @)",
    "date_part('day', @)",
    "date_part('dow', @)",
    "date_part('hour', @)",
    "date_part('minute', @)",
    "floor(date_part('epoch', @) / 5000)",
    "date_trunc('day', to_local_time(@))",
    "to_char(@, '%m-%d')",
];

const TIME_TESTS: &[&str] = &[
    "date_part('year', @) = 2006",
    "date_part('hour', @) BETWEEN 1 AND 22",
    "date_part('dow', @) IN (0, 2, 4, 6)",
    "date_part('day', @) < 29",
    "@::date = '2006-10-28'",
    "date_trunc('day', @) >= '2006-10-29T00:00:00Z'",
];

/// A time near a change of the clocks. St. John's went back across midnight, São Paulo skipped midnight,
/// Lord Howe moves by half an hour, and Apia skipped a whole day.
fn time(rng: &mut StdRng, _: bool) -> String {
    let changes = [
        1_162_089_060,
        1_162_089_060,
        1_162_695_600,
        1_162_049_400,
        1_325_239_200,
        1_167_609_600,
        0,
    ];
    let spread = *[60, 1200, 50_000, 3_000_000].choose(rng).unwrap();
    let second = changes.choose(rng).unwrap() + spread * rng.random_range(-6..6) / 2;
    chrono::DateTime::from_timestamp(second, 0).unwrap().to_rfc3339()
}

pub(super) const KINDS: &[Kind] = &[
    Kind {
        types: &["Int8", "Int16", "Int32", "Int64", "Dictionary(Int16, Int32)"],
        value: |rng, is_extreme| {
            if is_extreme {
                pick(rng, &["-128", "127"])
            } else {
                rng.random_range(-9..20).to_string()
            }
        },
        keys: NUMBER_KEYS,
        tests: NUMBER_TESTS,
        step: Some("2"),
    },
    Kind {
        types: &["Int64"],
        value: |rng, is_extreme| {
            let extremes = ["-9223372036854000000", "9223372036854775807", "4611686018427387904"];
            if is_extreme { pick(rng, &extremes) } else { rng.random_range(0..400_000).to_string() }
        },
        keys: &[
            "@ / 50000",
            "@ - @ % 86400",
            "(@ + 5) / 70000",
            "@ * 4 / 200000",
            "@ % 3",
            "date_trunc('day', from_unixtime(@))",
            "date_part('hour', to_timestamp(@))",
        ],
        tests: &["@ + 1 > 90000", "@ * 2 < 300000", "100000 / @ = 0"],
        step: Some("30000"),
    },
    Kind {
        types: &["UInt8", "UInt32", "UInt64"],
        value: |rng, is_extreme| {
            if is_extreme { "255".to_owned() } else { rng.random_range(0..20).to_string() }
        },
        keys: &[
            "@ / 3",
            "@ - 5 > 3",
            "CASE @ WHEN 1 THEN 'one' WHEN 4 THEN 'four' ELSE 'other' END",
        ],
        tests: NUMBER_TESTS,
        step: Some("2"),
    },
    Kind {
        types: &["Float16", "Float32", "Float64", "Float64"],
        value: |rng, is_extreme| {
            let extremes = ["NaN", "-NaN", "inf", "-inf", "-0.0", "0.0"];
            if is_extreme {
                pick(rng, &extremes)
            } else {
                (f64::from(rng.random_range(-30..60)) / 4.0 + 0.125).to_string()
            }
        },
        keys: &[
            "floor(@ / 3)",
            "round(@ / 8)",
            "round(@ / 8)::text",
            "round(@::double, -1)",
            "floor(ln(@::double))",
            "signum(@::double)",
            "1 / @ > 0",
            "CASE WHEN @ < 0 THEN -1 WHEN @ <= 4 THEN 0 ELSE floor(@) END",
            "try_cast(@ AS INT)",
        ],
        tests: &["NOT isnan(@::double)", "round(@ / 8) IN (0, 1, 5, 6)", "-@ > -3", "@ * 0 = 0"],
        step: Some("1.5"),
    },
    Kind {
        types: &["Decimal32(7, 2)", "Decimal64(12, 2)", "Decimal128(20, 2)", "Decimal256(50, 2)"],
        value: |rng, _| (f64::from(rng.random_range(-30..60)) / 4.0).to_string(),
        keys: &["floor(@)", "round(@, -1)", "ceil(@ / 3)", "@::double > 3"],
        tests: &["@ > 1.3", "abs(@) < 4"],
        step: Some("1.25"),
    },
    Kind {
        types: &[
            "Timestamp(s)",
            "Timestamp(ns)",
            "Timestamp(ms, \"UTC\")",
            "Timestamp(us, \"+05:45\")",
        ],
        value: time,
        keys: TIME_KEYS,
        tests: TIME_TESTS,
        step: Some("interval '40 minutes'"),
    },
    Kind {
        types: &[
            "Timestamp(s, \"America/St_Johns\")",
            "Timestamp(ns, \"America/St_Johns\")",
            "Timestamp(ms, \"America/Sao_Paulo\")",
            "Timestamp(us, \"Australia/Lord_Howe\")",
            "Timestamp(ns, \"Pacific/Apia\")",
        ],
        value: time,
        keys: TIME_KEYS,
        tests: TIME_TESTS,
        step: Some("interval '40 minutes'"),
    },
    Kind {
        types: &["Date32", "Date64"],
        value: |rng, _| time(rng, false)[..10].to_owned(),
        keys: &[
            "date_trunc('month', @)",
            "date_part('month', @)",
            "date_part('dow', @)",
            "date_part('isoyear', @)",
        ],
        tests: &["date_part('year', @) = 2006", "@ + interval '3 days' > '2006-11-01'"],
        step: Some("interval '2 days'"),
    },
    Kind {
        types: &["Time32(s)", "Time64(ns)"],
        value: |rng, _| {
            format!("{:02}:{:02}:00", rng.random_range(0..6) * 4, rng.random_range(0..4) * 15)
        },
        keys: &["date_part('hour', @)", "date_part('minute', @)", "date_trunc('hour', @)"],
        tests: &["date_part('minute', @) < 20"],
        step: None,
    },
    Kind {
        types: &["Duration(s)", "Duration(ns)"],
        value: |rng, _| rng.random_range(-5..15).to_string(),
        keys: &["arrow_cast(@, 'Int64') / 4"],
        tests: &["arrow_cast(@, 'Int64') > 2"],
        step: None,
    },
    Kind {
        types: &["Utf8", "LargeUtf8", "Utf8View", "Dictionary(Int8, Utf8)"],
        value: |rng, _| {
            pick(
                rng,
                &["", "AA", "UA", "US", "Ua", "U", "ua", "é", "zz", "a text of over twelve bytes"],
            )
        },
        keys: &["upper(@)", "substr(@, 1, 1)", "length(@)", "@ >= 'U'", "coalesce(@, 'none')"],
        tests: &["@ LIKE 'U%'", "@ NOT ILIKE '%a'", "@ ~ '^[A-Z]+$'", "lower(@) = 'ua'"],
        step: None,
    },
    Kind {
        types: &["Boolean"],
        value: |rng, _| pick(rng, &["true", "false"]),
        keys: &["NOT @", "@::int", "@ IS TRUE"],
        tests: &["@", "NOT @", "@ IS NOT FALSE"],
        step: None,
    },
];

/// One column of a random table.
#[derive(Clone, Copy)]
pub(super) struct Column {
    pub(super) kind: &'static Kind,
    pub(super) data_type: &'static str,
    /// The share of its values that are extreme.
    extremes: f64,
}

impl Column {
    /// The `nth` of all the types, which are gone through in turn.
    pub(super) fn nth(nth: usize, rng: &mut StdRng) -> Self {
        let kind = &KINDS[nth % KINDS.len()];
        let data_type = kind.types[nth / KINDS.len() % kind.types.len()];
        let extremes = *[0.0, 0.1].choose(rng).unwrap();
        // Some expressions overflow on extreme values, so the first two turns of each kind have none.
        let is_early = nth < 2 * KINDS.len();
        Self { kind, data_type, extremes: if is_early { 0.0 } else { extremes } }
    }

    /// A value as text, or `None` for NULL.
    pub(super) fn text(&self, rng: &mut StdRng) -> Option<String> {
        let is_extreme = rng.random_bool(self.extremes);
        rng.random_bool(0.92).then(|| (self.kind.value)(rng, is_extreme))
    }

    /// An expression that casts some text to this column's type.
    pub(super) fn cast(&self, text: &str) -> String {
        let text = match self.data_type {
            duration if duration.starts_with("Duration") => format!("{text}::bigint"),
            "Float16" => format!("{text}::double"),
            _ => text.to_owned(),
        };
        format!("arrow_cast({text}, '{}')", self.data_type)
    }

    pub(super) fn literal(&self, rng: &mut StdRng) -> String {
        let is_extreme = rng.random_bool(self.extremes);
        self.cast(&format!("'{}'", (self.kind.value)(rng, is_extreme)))
    }
}
