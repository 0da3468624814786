//! CSV as people save it.
//!
//! Each file is read once to learn its encoding, layout and column types. A file that DataFusion's
//! reader takes as it is then goes straight to it. Any other is first written again, as plain CSV,
//! to a temporary file.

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

use self::format::TidyCsv;
pub(crate) use self::format::remove_copies;
use self::options::{Namespace, Options};

/// Makes this the reader of CSV in a session.
pub(crate) fn register(ctx: &SessionContext) -> Result<()> {
    ctx.register_table_options_extension(Namespace);
    let state = ctx.state_ref();
    ["csv", "tsv", "txt"].into_iter().try_for_each(|extension| {
        state.write().register_file_format(Arc::new(Factory(extension)), true)
    })
}

/// Reads `KEY=VALUE` as `OPTIONS ('KEY' 'VALUE')`.
pub(crate) fn parse_option(option: &str) -> Result<(String, String), &'static str> {
    let (key, value) =
        option.split_once('=').ok_or("write KEY=VALUE, such as format.delimiter=;")?;
    let prefix = if key.contains('.') { "" } else { "format." };
    Ok((format!("{prefix}{}", key.to_lowercase()), value.to_owned()))
}

/// For files with this extension.
#[derive(Debug)]
struct Factory(&'static str);

impl GetExt for Factory {
    fn get_ext(&self) -> String {
        self.0.to_owned()
    }
}

impl FileFormatFactory for Factory {
    fn create(
        &self,
        state: &dyn Session,
        given: &HashMap<String, String>,
    ) -> Result<Arc<dyn FileFormat>> {
        Ok(Arc::new(TidyCsv::new(self.0, Options::new(state, given, self.0)?)))
    }

    fn default(&self) -> Arc<dyn FileFormat> {
        Arc::new(CsvFormat::default())
    }
}
