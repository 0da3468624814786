//! Makes one table of some files, however it was asked for.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, SchemaRef};
use datafusion::catalog::TableProvider;
use datafusion::common::{Result, plan_err};
use datafusion::datasource::file_format::{FileFormat, FileFormatFactory};
use datafusion::datasource::listing::{
    ListingOptions, ListingTable, ListingTableConfig, ListingTableUrl,
};
use datafusion::execution::SessionState;
use datafusion::logical_expr::SortExpr;

use super::folder::Folder;
use super::int96;
use super::partitions::{self, PartitionTyping};
use crate::runtime::Listener;
use crate::text::{TEXT_KEY, column_list, escape_for_column_list};

/// What is known of a table before its files are looked at.
pub(super) struct TableRequest {
    /// Where its files are. There is at least one folder.
    pub(super) folders: Vec<Folder>,
    pub(super) format: Arc<dyn FileFormatFactory>,
    pub(super) options: HashMap<String, String>,
    /// The end of the names of its files, such as `csv.gz`, if its format was chosen by those
    /// names.
    pub(super) ending: Option<String>,
    /// Its columns, with any partition columns, unless they are to be inferred.
    pub(super) declared: Option<SchemaRef>,
    /// The names of its partition columns, unless they are to be inferred.
    pub(super) partitions: Vec<String>,
    pub(super) typing: PartitionTyping,
    pub(super) sort_orders: Vec<Vec<SortExpr>>,
}

impl TableRequest {
    /// Chooses the table's files, finds its partition columns and its schema, and makes the table.
    pub(super) async fn open(mut self, state: &SessionState) -> Result<ListingTable> {
        let listener = Listener::of(state.config());
        let text_columns = self.take_text_columns();
        let urls = self.urls(&*self.format.create(state, &self.options)?, &listener)?;
        let partitions = self.partition_columns(state, &urls, &text_columns, &listener)?;
        self.pass_text_columns_to_format(&text_columns, &partitions)?;

        let mut options = self.listing_options(state, &partitions)?;
        let mut schema = self.file_schema(state, &urls, &options).await?;
        if let Some(column) = self.overflowing_int96_column(state, &urls, &schema).await {
            listener.notice(&format!(
                "the column \"{column}\" has times outside the years 1677 to 2262, so INT96 is read to the microsecond"
            ));
            int96::read_as_microseconds(&mut self.options);
            options = self.listing_options(state, &partitions)?;
            schema = self.file_schema(state, &urls, &options).await?;
        }
        if schema.fields().is_empty() {
            let name = urls[0].prefix();
            listener.notice(&format!("/{name} is empty, so its table has no columns and no rows"));
        }
        table_of(&urls, options.with_file_sort_order(self.sort_orders), schema)
    }

    /// Takes the options that name columns to keep as text away from the format, and returns those names. They
    /// may include partition columns, which the format does not know.
    fn take_text_columns(&mut self) -> Vec<String> {
        let lists = [TEXT_KEY, "json.text"].map(|key| self.options.remove(key));
        lists.iter().flatten().flat_map(|list| column_list(list)).collect()
    }

    /// Gives the format an option with those of `text_columns` that are stored in the files. It fails if there are
    /// any, and the format is not one of text.
    fn pass_text_columns_to_format(
        &mut self,
        text_columns: &[String],
        partitions: &[(String, DataType)],
    ) -> Result<()> {
        let is_stored = |name: &&String| partitions.iter().all(|(own, _)| own != *name);
        let stored: Vec<_> = text_columns
            .iter()
            .filter(is_stored)
            .map(|name| escape_for_column_list(name))
            .collect();
        let Some(name) = stored.first() else { return Ok(()) };
        if ["parquet", "arrow", "avro"].contains(&self.format.get_ext().as_str()) {
            return plan_err!(
                "{TEXT_KEY} names \"{name}\", which is no partition column, and these files have types of their own: cast it in the query"
            );
        }
        self.options.insert(TEXT_KEY.to_owned(), stored.join(","));
        Ok(())
    }

    /// The URLs that select the table's files, one for each folder.
    fn urls(&self, format: &dyn FileFormat, listener: &Listener) -> Result<Vec<ListingTableUrl>> {
        let usual = match format.compression_type() {
            Some(compression) => format.get_ext_with_compression(&compression)?,
            None => format.get_ext(),
        };
        let url_of = |folder: &Folder| {
            let mut url = folder.url.clone();
            if !url.is_collection() {
                return Ok(url);
            }
            // As in DataFusion, a table with declared columns reads files of any name.
            if url.get_glob().is_none() && self.declared.is_none() && self.ending.is_none() {
                url = url.with_glob(&folder.pattern_for(&usual))?;
            }
            let url = folder.without_hidden(&url, self.ending())?;
            if let Some(notice) = folder.notice_of_left_out(&url, self.ending()) {
                listener.notice(&notice);
            }
            Ok(url)
        };
        self.folders.iter().map(url_of).collect()
    }

    fn ending(&self) -> &str {
        self.ending.as_deref().unwrap_or_default()
    }

    /// The names and types of the columns that come from the names of folders.
    fn partition_columns(
        &self,
        state: &SessionState,
        urls: &[ListingTableUrl],
        text_columns: &[String],
        listener: &Listener,
    ) -> Result<Vec<(String, DataType)>> {
        let is_inferring = self.ending.is_some()
            || state.config_options().execution.listing_table_factory_infer_partitions;
        if self.partitions.is_empty() && (self.declared.is_some() || !is_inferring) {
            return Ok(Vec::new());
        }
        if !self.partitions.is_empty() && urls.iter().any(|url| !url.is_collection()) {
            return plan_err!(
                "a table with partition columns is a folder: end its location in a slash"
            );
        }
        let files = self.folders.iter().zip(urls).flat_map(|(folder, url)| {
            folder.selected(url, self.ending()).map(move |file| (url, file))
        });
        let found = partitions::of_files(files)?;
        let found_names: Vec<String> = found.iter().map(|column| column.name.clone()).collect();
        if !found.is_empty() && !found_names.starts_with(&self.partitions) {
            return plan_err!(
                "the folders have the partition columns {found_names:?}: name those in PARTITIONED BY, in that order"
            );
        }
        let names = if self.partitions.is_empty() { &found_names } else { &self.partitions };
        let column = |(at, name): (usize, &String)| {
            let data_type = match (&self.declared, found.get(at)) {
                (Some(schema), _) => schema.field_with_name(name)?.data_type().clone(),
                (None, Some(column)) if !text_columns.contains(name) => {
                    column.data_type(self.typing, listener)
                }
                _ => partitions::text_type(),
            };
            Ok((name.clone(), data_type))
        };
        names.iter().enumerate().map(column).collect()
    }

    fn listing_options(
        &self,
        state: &SessionState,
        partitions: &[(String, DataType)],
    ) -> Result<ListingOptions> {
        let options = ListingOptions::new(self.format.create(state, &self.options)?);
        Ok(options
            .with_file_extension(self.ending())
            .with_table_partition_cols(partitions.to_vec()))
    }

    /// The columns that are stored in the files.
    async fn file_schema(
        &self,
        state: &SessionState,
        urls: &[ListingTableUrl],
        options: &ListingOptions,
    ) -> Result<SchemaRef> {
        let Some(declared) = &self.declared else {
            return infer_schema(state, urls, options).await;
        };
        let is_stored = |&at: &usize| !self.partitions.contains(declared.field(at).name());
        Ok(Arc::new(
            declared
                .project(&(0..declared.fields().len()).filter(is_stored).collect::<Vec<_>>())?,
        ))
    }

    /// The first column of `INT96` times that nanoseconds cannot hold, if the files are Parquet and
    /// the user has chosen no unit. Errors are ignored here, since a scan of the table will report
    /// them.
    async fn overflowing_int96_column(
        &self,
        state: &SessionState,
        urls: &[ListingTableUrl],
        schema: &SchemaRef,
    ) -> Option<String> {
        let has_unit = self.options.contains_key(int96::UNIT_KEY)
            || state.default_table_options().parquet.global.coerce_int96.is_some();
        let declares_times = self.declared.is_some()
            && schema.flattened_fields().iter().any(|field| field.data_type().is_temporal());
        if self.format.get_ext() != "parquet"
            || has_unit
            || !(declares_times || int96::may_be_in(schema))
        {
            return None;
        }
        let usual =
            infer_schema(state, urls, &self.listing_options(state, &[]).ok()?).await.ok()?;
        let mut given = self.options.clone();
        int96::read_as_microseconds(&mut given);
        let options = ListingOptions::new(self.format.create(state, &given).ok()?)
            .with_file_extension(self.ending());
        let schema = infer_schema(state, urls, &options).await.ok()?;
        let in_micros: Arc<dyn TableProvider> = Arc::new(table_of(urls, options, schema).ok()?);
        int96::first_overflowing_column(state, &usual, in_micros).await.ok()?
    }
}

/// The columns of the files at some URLs, which must all have the same.
async fn infer_schema(
    state: &SessionState,
    urls: &[ListingTableUrl],
    options: &ListingOptions,
) -> Result<SchemaRef> {
    let schema = options.infer_schema(state, &urls[0]).await?;
    let columns = |schema: &SchemaRef| {
        schema
            .fields()
            .iter()
            .map(|field| (field.name().clone(), field.data_type().clone()))
            .collect::<Vec<_>>()
    };
    for url in &urls[1..] {
        if columns(&options.infer_schema(state, url).await?) != columns(&schema) {
            return plan_err!(
                "{url} has other columns or types than {}: declare the columns, or make two tables",
                urls[0]
            );
        }
    }
    Ok(schema)
}

fn table_of(
    urls: &[ListingTableUrl],
    options: ListingOptions,
    schema: SchemaRef,
) -> Result<ListingTable> {
    let config = ListingTableConfig::new_with_multi_paths(urls.to_vec());
    ListingTable::try_new(config.with_listing_options(options).with_schema(schema))
}
