//! Giving the rows of a write the types of the table's own columns.

use datafusion::arrow::array::{ArrayRef, BooleanArray, RecordBatch};
use datafusion::arrow::compute::kernels::cmp::not_distinct;
use datafusion::arrow::compute::{and, cast_with_options, filter_record_batch};
use datafusion::catalog::TableProvider;
use datafusion::common::format::DEFAULT_CAST_OPTIONS;
use datafusion::common::{DFSchema, Result};

use crate::columns::{convert, plain, plain_type};
use crate::table::IndexedTable;

impl IndexedTable {
    /// Columns as rows of this table, or an error if they do not fit its types or NULL constraints.
    /// As on any table, a column may come in another encoding, or with other names inside a list.
    pub(super) fn conform(&self, columns: &[ArrayRef]) -> Result<RecordBatch> {
        let schema = self.schema();
        let mut columns = columns.to_vec();
        for (column, field) in columns.iter_mut().zip(schema.fields()) {
            if DFSchema::datatype_is_logically_equal(column.data_type(), field.data_type()) {
                *column = convert(column, field.data_type())?;
            }
        }
        Ok(RecordBatch::try_new(schema, columns)?)
    }

    /// As [`Self::conform`], but a column of another type is cast, and is an error only if one of its
    /// values does not fit. DataFusion casts the values that a statement writes, except for the
    /// parameters of a prepared one.
    pub(super) fn cast_and_conform(&self, columns: &[ArrayRef]) -> Result<RecordBatch> {
        let mut columns = columns.to_vec();
        for (column, field) in columns.iter_mut().zip(self.schema().fields()) {
            if !DFSchema::datatype_is_logically_equal(column.data_type(), field.data_type()) {
                *column = cast_with_options(column, field.data_type(), &DEFAULT_CAST_OPTIONS)?;
            }
        }
        self.conform(&columns)
    }

    /// As [`Self::conform`], for rows that are to be removed. It leaves out each row that has a time or
    /// a decimal with more digits than its column holds.
    ///
    /// Such a row cannot be in the table. But once it is cut to fit, it might equal a row that is, and
    /// remove that one.
    pub(super) fn conform_without_rounding(&self, rows: &RecordBatch) -> Result<RecordBatch> {
        let conformed = self.conform(rows.columns())?;
        let mut is_exact = BooleanArray::from(vec![true; rows.num_rows()]);
        for (given, held) in rows.columns().iter().zip(conformed.columns()) {
            let given_type = plain_type(given.data_type());
            let may_be_cut = given_type.is_temporal() || given_type.is_decimal();
            if may_be_cut && given_type != plain_type(held.data_type()) {
                let is_same = not_distinct(&plain(given)?, &convert(held, given_type)?)?;
                is_exact = and(&is_exact, &is_same)?;
            }
        }
        Ok(filter_record_batch(&conformed, &is_exact)?)
    }
}
