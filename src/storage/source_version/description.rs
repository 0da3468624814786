//! The description of a table's files that a saved index holds.
//!
//! If the files have the same description in a later process, the index is loaded and they are not
//! read. The text is only ever compared. A change to its wording loses no index, but makes each one
//! read its table once, to compare digests.

use datafusion::arrow::datatypes::Field;
use datafusion::catalog::TableProvider;
use datafusion::datasource::listing::ListingTable;
use datafusion::object_store::ObjectMeta;

use super::SourceVersion;
use super::listing::{FileLister, ListedFile, TextSettings};

impl SourceVersion {
    /// Describes the table's files, or `only` some of them. There is a line for how they are read, and
    /// then one for each column and for each file.
    ///
    /// It is `None` if the source is not a table of files, or if any of `only` differs from the file that
    /// this version lists.
    pub(crate) fn describe(
        &self,
        source: &dyn TableProvider,
        only: Option<&[&ObjectMeta]>,
    ) -> Option<String> {
        let Self::Files(files) = self else { return None };
        let table = source.downcast_ref::<ListingTable>()?;
        let listed =
            |&only: &&ObjectMeta| self.object(&only.location).filter(|own| own.meta == *only);
        let objects: Vec<&ListedFile> = match only {
            Some(only) => only.iter().map(listed).collect::<Option<_>>()?,
            None => files.objects.iter().collect(),
        };
        let mut lines = vec![describe_reading(&files.lister, table)];
        lines.extend(table.schema().fields().iter().map(|field| describe_column(field)));
        lines.extend(objects.into_iter().map(describe_file));
        Some(lines.join("\n"))
    }
}

/// The table's store, its format, and the columns that come from the names of its folders.
fn describe_reading(lister: &FileLister, table: &ListingTable) -> String {
    let options = table.options();
    let format = match lister.settings.text {
        None => options.format.get_ext(),
        Some(TextSettings { has_header, has_newlines_in_values }) => {
            format!("{:?} {has_header} {has_newlines_in_values}", options.format)
        }
    };
    let partitions: Vec<_> = options.table_partition_cols.iter().map(|(name, _)| name).collect();
    format!("{} {format} {partitions:?}", lister.urls[0].object_store())
}

fn describe_column(field: &Field) -> String {
    // Whether text is read as `Utf8` or as `Utf8View` is a setting, and changes no value.
    let data_type = field.data_type().to_string().replace("View", "");
    format!("{:?} {data_type}", field.name())
}

fn describe_file(ListedFile { meta, local }: &ListedFile) -> String {
    let tag = meta.e_tag.as_deref().unwrap_or_default();
    let changed = local.map_or(0, |local| local.changed.as_nanos());
    format!("{} {} {} {tag} {changed}", meta.location, meta.size, meta.last_modified)
}
