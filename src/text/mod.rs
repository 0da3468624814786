//! Reading CSV and JSON as people save them: compressed, in several encodings, below a title, with any
//! common delimiter, decimal mark or spelling of dates. DataFusion's own readers take only *plain* files,
//! which are UTF-8 with one known delimiter or one object a line, decimal points and ISO dates.
//!
//! Each file is first *surveyed*, to learn its encoding, layout and column types. A file that is already
//! plain then goes straight to DataFusion's reader. Any other is first copied, plain, to a temporary file.
//!
//! Start at [`mod@format`], which is what DataFusion calls. The rest is used in this order:
//!
//! | Modules | What they do |
//! |---|---|
//! | [`options`], [`option_syntax`], [`option_namespace`] | Read what the user has said, which then is not detected |
//! | [`mod@file`], [`compression`], [`encoding`] | Turn a file's bytes into UTF-8 |
//! | [`csv`], [`json`] | Find the cells in that text. Each implements [`syntax::Survey`] |
//! | [`mod@column`], [`interpretation`], [`inferred_type`], [`numbers`], [`dates`] | Infer a column's type from its cells |
//! | [`odd_cells`], [`spellings`] | Tell the user of cells that do not fit that type |
//! | [`plain_copy`] | Keeps the temporary copies |
//! | [`saved_text`] | Tells a saved index how the files were read |

mod column;
mod compression;
mod csv;
mod dates;
mod encoding;
mod file;
mod format;
mod inferred_type;
mod interpretation;
mod json;
mod numbers;
mod odd_cells;
mod option_namespace;
mod option_syntax;
mod options;
mod plain_copy;
mod saved_text;
mod spellings;
mod syntax;

#[cfg(test)]
mod fuzz;

use std::collections::HashMap;
use std::marker::PhantomData;
use std::sync::Arc;

use datafusion::catalog::Session;
use datafusion::common::{GetExt, Result};
use datafusion::datasource::file_format::{FileFormat, FileFormatFactory};
use datafusion::prelude::SessionContext;

use self::csv::CsvSurvey;
pub(crate) use self::file::starts_as_json;
use self::format::DetectingFormat;
use self::json::JsonSurvey;
use self::option_namespace::OptionNamespace;
pub(crate) use self::option_syntax::{
    TEXT_KEY, column_list, escape_for_column_list, option_text, with_options_as_flags,
};
use self::options::Options;
pub(crate) use self::plain_copy::remove_copies;
use self::syntax::Survey;
use crate::runtime::Listener;

/// The endings of files that are read as JSON.
pub(crate) const JSON_EXTENSIONS: [&str; 3] = ["json", "jsonl", "ndjson"];

/// Makes [`DetectingFormat`] the session's reader of delimited text and of JSON.
pub(crate) fn register(ctx: &SessionContext) -> Result<()> {
    ctx.register_table_options_extension(OptionNamespace::<false>);
    ctx.register_table_options_extension(OptionNamespace::<true>);
    register_as::<CsvSurvey>(ctx, &["csv", "tsv", "tab", "txt", "log"])?;
    register_as::<JsonSurvey>(ctx, &JSON_EXTENSIONS)
}

fn register_as<S: Survey>(ctx: &SessionContext, extensions: &[&'static str]) -> Result<()> {
    for extension in extensions {
        let factory = Factory::<S> { extension, syntax: PhantomData };
        ctx.state_ref().write().register_file_format(Arc::new(factory), true)?;
    }
    Ok(())
}

/// Makes a [`DetectingFormat`] for each table whose files have this extension.
#[derive(Debug)]
struct Factory<S> {
    extension: &'static str,
    syntax: PhantomData<S>,
}

impl<S> GetExt for Factory<S> {
    fn get_ext(&self) -> String {
        self.extension.to_owned()
    }
}

impl<S: Survey> FileFormatFactory for Factory<S> {
    fn create(
        &self,
        state: &dyn Session,
        given: &HashMap<String, String>,
    ) -> Result<Arc<dyn FileFormat>> {
        let options = Options::new(state, given, S::FILE_TYPE, self.extension)?;
        Ok(Arc::new(DetectingFormat::<S>::new(
            self.extension,
            options,
            Listener::of(state.config()),
        )))
    }

    fn default(&self) -> Arc<dyn FileFormat> {
        S::copy_format(false)
    }
}
