//! Reading CSV as people save it: in several encodings, below a title, with any common delimiter,
//! decimal mark or spelling of dates. DataFusion's own reader takes only *plain* CSV, which is
//! UTF-8 with one known delimiter, decimal points and ISO dates.
//!
//! Each file is first *surveyed*, to learn its encoding, layout and column types. A file that is
//! already plain then goes straight to DataFusion's reader. Any other is first copied, as plain
//! CSV, to a temporary file.
//!
//! Start at `format`, which is what DataFusion calls. It uses `survey`, which decodes a file with
//! `text`, finds its table with `layout`, reads its rows with `records`, and infers types with
//! `column`, `numbers` and `dates`.

mod column;
mod dates;
mod format;
mod layout;
mod numbers;
mod options;
mod records;
mod saved_text;
mod survey;
mod text;

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::catalog::Session;
use datafusion::common::{GetExt, Result};
use datafusion::datasource::file_format::csv::CsvFormat;
use datafusion::datasource::file_format::{FileFormat, FileFormatFactory};
use datafusion::prelude::SessionContext;

use self::format::DetectingCsvFormat;
pub(crate) use self::format::remove_copies;
use self::options::{OptionNamespace, Options};

/// Makes [`DetectingCsvFormat`] the session's reader of `.csv`, `.tsv` and `.txt` files.
pub(crate) fn register(ctx: &SessionContext) -> Result<()> {
    ctx.register_table_options_extension(OptionNamespace);
    let state = ctx.state_ref();
    for extension in ["csv", "tsv", "txt"] {
        state.write().register_file_format(Arc::new(CsvFactory { extension }), true)?;
    }
    Ok(())
}

/// Parses a flag's `KEY=VALUE` into a pair.
pub(crate) fn parse_option(option: &str) -> Result<(String, String), &'static str> {
    let (key, value) =
        option.split_once('=').ok_or("write KEY=VALUE, such as format.delimiter=;")?;
    Ok((key.to_owned(), value.to_owned()))
}

/// The key that `OPTIONS ('KEY' ...)` gives in SQL: it is in lower case, and one with no namespace is under
/// `format.`.
pub(crate) fn option_key(key: &str) -> String {
    let prefix = if key.contains('.') { "" } else { "format." };
    format!("{prefix}{}", key.to_lowercase())
}

/// Makes a [`DetectingCsvFormat`] for each table whose files have this extension.
#[derive(Debug)]
struct CsvFactory {
    extension: &'static str,
}

impl GetExt for CsvFactory {
    fn get_ext(&self) -> String {
        self.extension.to_owned()
    }
}

impl FileFormatFactory for CsvFactory {
    fn create(
        &self,
        state: &dyn Session,
        given: &HashMap<String, String>,
    ) -> Result<Arc<dyn FileFormat>> {
        Ok(Arc::new(DetectingCsvFormat::new(
            self.extension,
            Options::new(state, given, self.extension)?,
        )))
    }

    fn default(&self) -> Arc<dyn FileFormat> {
        Arc::new(CsvFormat::default())
    }
}
