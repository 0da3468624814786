//! A question in parts that can be written as bytes, for a cluster to send.
//!
//! Only the same release reads them, so they are free to change. An executor measures nothing, so of each
//! measure it is told only the kind.

use std::sync::Arc;

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::{DataType, Field, Schema};
use datafusion::common::Result;
use datafusion::logical_expr::Expr;

use super::question::Question;
use crate::columns::{BoxSide, Condition, Test};
use crate::lookup::Definition;
use crate::measure::{Divergence, Diversity, Formula, Order};
use crate::query::conjunction::Conjunction;
use crate::query::cost::Alternative;
use crate::query::index_query::{IndexQuery, Key, Measure};
use crate::query::input::input_batch;
use crate::query::selection::Selection;
use crate::stored::{LoadError, LoadResult, Reader, Stored, Writer, stored};

/// An expression, as the cluster's codec writes it.
type ExprBytes = Vec<u8>;

/// All of a [`Question`] except its index and its settings, which the receiver has to supply.
pub(crate) struct WireQuestion {
    /// Each key, with the place of its kind in [`KEY_KINDS`].
    keys: Vec<(u8, ExprBytes)>,
    measures: Vec<(Measure, usize)>,
    selections: Vec<WireSelection>,
    keeps_every_input: bool,
    /// The types of the answer's columns.
    types: Vec<DataType>,
    input: Vec<ArrayRef>,
    keys_of_rows: Vec<u32>,
    shared: Vec<usize>,
    text_axes: Vec<usize>,
    /// If the alternative is a scan, the mean number of rows in a shard.
    alternative: Option<usize>,
}

stored! {
    WireQuestion {
        1 => keys: Vec<(u8, ExprBytes)>,
        2 => measures: Vec<(Measure, usize)>,
        3 => selections: Vec<WireSelection>,
        4 => keeps_every_input: bool,
        5 => types: Vec<DataType>,
        6 => input: Vec<ArrayRef>,
        7 => keys_of_rows: Vec<u32>,
        8 => shared: Vec<usize>,
        9 => text_axes: Vec<usize>,
        10 => alternative: Option<usize>,
    }
}

const KEY_KINDS: [fn(Expr) -> Key; 3] = [Key::Input, Key::Coordinates, Key::Color];

struct WireSelection {
    within: Conjunction,
    coordinate_tests: Vec<ExprBytes>,
    color_tests: Vec<ExprBytes>,
    sides: Vec<(BoxSide, ExprBytes)>,
    input_tests: Vec<ExprBytes>,
}

stored! {
    WireSelection {
        1 => within: Conjunction,
        2 => coordinate_tests: Vec<ExprBytes>,
        3 => color_tests: Vec<ExprBytes>,
        4 => sides: Vec<(BoxSide, ExprBytes)>,
        5 => input_tests: Vec<ExprBytes>,
    }
}

stored! {
    Conjunction {
        1 => conditions: Vec<Condition>,
        2 => impossible: bool,
    }
}

stored! {
    Condition {
        1 => column: usize,
        2 => casts: Vec<DataType>,
        3 => test: Test,
    }
}

stored! {
    BoxSide {
        1 => column: usize,
        2 => casts: Vec<DataType>,
        3 => is_lower: bool,
        4 => inclusive: bool,
    }
}

impl Stored for Test {
    fn store<'a>(&'a self, to: &mut Writer<'a>) {
        let (Self::Above { bound, inclusive } | Self::Below { bound, inclusive }) = self else {
            return to.tag(0);
        };
        to.tag(if matches!(self, Self::Above { .. }) { 1 } else { 2 });
        bound.store(to);
        inclusive.store(to);
    }

    fn load(from: &mut Reader) -> LoadResult<Self> {
        Ok(match from.read::<u8>()? {
            0 => Self::NotNull,
            1 => Self::Above { bound: from.read()?, inclusive: from.read()? },
            2 => Self::Below { bound: from.read()?, inclusive: from.read()? },
            _ => return Err(LoadError::Malformed),
        })
    }
}

impl Stored for Measure {
    fn store<'a>(&'a self, to: &mut Writer<'a>) {
        to.tag(match self {
            Self::Diversity { .. } => 0,
            Self::Divergence { .. } => 1,
            Self::Rows => 2,
            Self::RowsOrOne => 3,
            Self::ColoredRows => 4,
            Self::Colors => 5,
            Self::Weight => 6,
            Self::WeightOfColors => 7,
        });
        if let Self::Divergence { q, .. } = self {
            q.store(to);
        }
    }

    fn load(from: &mut Reader) -> LoadResult<Self> {
        let diversity = Diversity { formula: Formula::SHANNON, alpha: Order::SHANNON };
        Ok(match from.read::<u8>()? {
            0 => Self::Diversity { diversity, tolerance: None },
            1 => Self::Divergence { method: Divergence::JensenShannon, q: from.read()? },
            2 => Self::Rows,
            3 => Self::RowsOrOne,
            4 => Self::ColoredRows,
            5 => Self::Colors,
            6 => Self::Weight,
            7 => Self::WeightOfColors,
            _ => return Err(LoadError::Malformed),
        })
    }
}

impl Question {
    /// Every expression that a shard evaluates.
    pub(crate) fn exprs(&self) -> impl Iterator<Item = &Expr> {
        let selections = self.query.selections.iter();
        let tests = selections
            .flat_map(|selection| selection.coordinate_tests.iter().chain(&selection.color_tests));
        self.query.keys.iter().map(Key::expr).chain(tests)
    }
}

impl WireQuestion {
    pub(crate) fn of(
        question: &Question,
        encode: impl Fn(&Expr) -> Result<ExprBytes>,
    ) -> Result<Self> {
        let query = &question.query;
        let encode_all = |exprs: &[Expr]| exprs.iter().map(&encode).collect::<Result<_>>();
        let key = |key: &Key| {
            let kind = match key {
                Key::Input(_) => 0,
                Key::Coordinates(_) => 1,
                Key::Color(_) => 2,
            };
            Ok((kind, encode(key.expr())?))
        };
        let selection = |selection: &Selection| {
            let sides =
                selection.sides.iter().map(|(side, bound)| Ok((side.clone(), encode(bound)?)));
            Ok(WireSelection {
                within: selection.within.clone(),
                coordinate_tests: encode_all(&selection.coordinate_tests)?,
                color_tests: encode_all(&selection.color_tests)?,
                sides: sides.collect::<Result<_>>()?,
                input_tests: encode_all(&selection.input_tests)?,
            })
        };
        Ok(Self {
            keys: query.keys.iter().map(key).collect::<Result<_>>()?,
            measures: query.measures.clone(),
            selections: query.selections.iter().map(selection).collect::<Result<_>>()?,
            keeps_every_input: query.keeps_every_input,
            types: query.schema.fields().iter().map(|field| field.data_type().clone()).collect(),
            input: question.input.columns().to_vec(),
            keys_of_rows: question.keys_of_rows.clone(),
            shared: question.shared.clone(),
            text_axes: question.text_axes.clone(),
            alternative: match question.alternative {
                Alternative::Scan { mean_shard_rows, .. } => Some(mean_shard_rows),
                Alternative::None => None,
            },
        })
    }

    /// The question again, with the default settings.
    pub(crate) fn into_question(
        self,
        index: &Arc<Definition>,
        decode: impl Fn(&[u8]) -> Result<Expr>,
    ) -> Result<Question> {
        let decode_all =
            |exprs: &[ExprBytes]| exprs.iter().map(|expr| decode(expr)).collect::<Result<_>>();
        let selection = |selection: WireSelection| {
            let sides =
                selection.sides.into_iter().map(|(side, bound)| Ok((side, decode(&bound)?)));
            Ok(Selection {
                index: Arc::clone(index),
                within: selection.within,
                coordinate_tests: decode_all(&selection.coordinate_tests)?,
                color_tests: decode_all(&selection.color_tests)?,
                sides: sides.collect::<Result<_>>()?,
                input_tests: decode_all(&selection.input_tests)?,
            })
        };
        let keys =
            self.keys.iter().map(|(kind, key)| decode(key).map(KEY_KINDS[usize::from(*kind)]));
        let fields = self.types.into_iter().map(|data_type| Field::new("", data_type, true));
        let query = IndexQuery {
            keys: keys.collect::<Result<_>>()?,
            measures: self.measures,
            selections: self.selections.into_iter().map(selection).collect::<Result<_>>()?,
            keeps_every_input: self.keeps_every_input,
            schema: Arc::new(Schema::new(fields.collect::<Vec<_>>())),
            options: Arc::default(),
        };
        let rows = self.keys_of_rows.len();
        let alternative = self.alternative.map_or(Alternative::None, |mean_shard_rows| {
            Alternative::Scan { is_in_memory: false, input_rows: Some(rows), mean_shard_rows }
        });
        Ok(Question {
            query,
            input: input_batch(self.input, rows)?,
            keys_of_rows: self.keys_of_rows,
            shared: self.shared,
            text_axes: self.text_axes,
            alternative,
        })
    }
}
