//! What pandas leaves in a file's metadata, as far as a rewrite can make it untrue.
//!
//! pandas stores an index such as 100, 102, 104 as only its start and step, so each row's *label* follows from its
//! place. Rows that move must take their labels along, in a column. The description is JSON under the key
//! `pandas`, and pyarrow keeps a second copy within its own schema, under `ARROW:schema`.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use datafusion::arrow::datatypes::{DataType, Field, Schema};
use datafusion::arrow::ipc::convert::try_schema_from_ipc_buffer;
use datafusion::parquet::arrow::{ARROW_SCHEMA_META_KEY, encode_arrow_schema};
use datafusion::parquet::file::metadata::KeyValue;
use serde_json::{Value, json};

const KEY: &str = "pandas";

/// An index that is stored as a range.
#[derive(Clone, Debug)]
pub(crate) struct RangeIndex {
    /// Its name, which is any JSON value.
    name: Value,
    start: i64,
    step: i64,
}

fn description(key_values: &[KeyValue]) -> Option<Value> {
    serde_json::from_str(key_values.iter().find(|entry| entry.key == KEY)?.value.as_ref()?).ok()
}

/// The names of the columns that pandas takes for categorical.
pub(super) fn categorical_names(key_values: &[KeyValue]) -> Vec<String> {
    let description = description(key_values).unwrap_or_default();
    let columns = description["columns"].as_array().into_iter().flatten();
    let categorical = columns.filter(|column| column["pandas_type"] == "categorical");
    let name = |column: &Value| {
        Some(column["field_name"].as_str().or(column["name"].as_str())?.to_owned())
    };
    categorical.filter_map(name).collect()
}

impl RangeIndex {
    /// The index of a file, if it is a range as long as the file's `rows`. Readers pass over any other.
    pub(super) fn of(key_values: &[KeyValue], rows: usize) -> Option<Self> {
        let description = description(key_values)?;
        let [index] = &description["index_columns"].as_array()?[..] else { return None };
        let [start, end, step] = ["start", "stop", "step"].map(|key| index[key].as_i64());
        let range = Self {
            name: index["name"].clone(),
            start: start?,
            step: step.filter(|&step| step != 0)?,
        };
        let span = (i128::from(end?) - i128::from(range.start)) * i128::from(range.step.signum());
        let length = span.max(0).unsigned_abs().div_ceil(range.step.unsigned_abs().into());
        (length == rows as u128).then_some(range)
    }

    /// Whether it says no more than where each row stands, as the index does that pandas makes by itself.
    pub(crate) fn is_default(&self) -> bool {
        self.name.is_null() && self.start == 0 && self.step == 1
    }

    pub(super) fn label(&self, row: usize) -> i64 {
        self.start.wrapping_add(self.step.wrapping_mul((row as u64).cast_signed()))
    }

    /// The field for its labels, among those of `schema`. It is named as pyarrow would name it.
    pub(super) fn field(&self, schema: &Schema) -> Field {
        let is_free = |name: &String| schema.index_of(name).is_err();
        let unnamed = (0..=schema.fields().len()).map(|level| format!("__index_level_{level}__"));
        let name = self.name.as_str().map(str::to_owned).into_iter().chain(unnamed).find(is_free);
        Field::new(name.unwrap_or_default(), DataType::Int64, false)
    }

    /// Makes the metadata say that the index is in one more column.
    pub(super) fn describe_as(&self, field: &Field, key_values: &mut [KeyValue]) {
        edit(key_values, Some(field), |description| {
            description["index_columns"] = json!([field.name()]);
            if let Some(columns) = description["columns"].as_array_mut() {
                columns.push(json!({
                    "name": self.name, "field_name": field.name(),
                    "pandas_type": "int64", "numpy_type": "int64", "metadata": null,
                }));
            }
        });
    }
}

/// Takes any range out of the metadata of a file that is joined with others. Readers of their folder number the
/// rows anew too.
pub(super) fn drop_range_index(key_values: &mut [KeyValue]) {
    if description(key_values).is_some_and(|own| own["index_columns"][0]["kind"] == "range") {
        edit(key_values, None, |description| description["index_columns"] = json!([]));
    }
}

/// Changes both copies of the description, and adds any `new_field` to pyarrow's schema.
fn edit(key_values: &mut [KeyValue], new_field: Option<&Field>, change: impl Fn(&mut Value)) {
    let Some(mut description) = description(key_values).filter(Value::is_object) else { return };
    change(&mut description);
    let text = description.to_string();
    for entry in key_values {
        if entry.key == KEY {
            entry.value = Some(text.clone());
        } else if entry.key == ARROW_SCHEMA_META_KEY
            && let Some(Schema { fields, mut metadata }) =
                entry.value.as_deref().and_then(decode_schema)
        {
            metadata.insert(KEY.to_owned(), text.clone());
            let fields = fields.iter().map(|field| (**field).clone()).chain(new_field.cloned());
            entry.value = Some(encode_arrow_schema(&Schema::new_with_metadata(
                fields.collect::<Vec<_>>(),
                metadata,
            )));
        }
    }
}

fn decode_schema(text: &str) -> Option<Schema> {
    try_schema_from_ipc_buffer(&BASE64_STANDARD.decode(text).ok()?).ok()
}
