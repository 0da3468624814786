//! The description of a table's files that a saved index holds.

use datafusion::catalog::TableProvider;
use datafusion::datasource::listing::ListingTable;
use datafusion::object_store::ObjectMeta;

use super::SourceVersion;
use super::listing::{ListedFile, TextSettings};

impl SourceVersion {
    /// For a saved index: the table's files, or `only` one of them, and how they are read.
    pub(crate) fn describe(
        &self,
        source: &dyn TableProvider,
        only: Option<&ObjectMeta>,
    ) -> Option<String> {
        let (Self::Files(files), table) = (self, source.downcast_ref::<ListingTable>()?) else {
            return None;
        };
        let objects = match only {
            Some(only) => std::slice::from_ref(
                self.object(&only.location).filter(|object| object.meta == *only)?,
            ),
            None => &files.objects,
        };
        let (options, schema) = (table.options(), table.schema());
        // Which of Arrow's layouts text is read in is a setting, and changes no value.
        let columns = schema.fields().iter().map(|field| {
            format!("{:?} {}", field.name(), field.data_type().to_string().replace("View", ""))
        });
        let format = match files.lister.settings.text {
            None => options.format.get_ext(),
            Some(TextSettings { has_header, has_newlines_in_values }) => {
                format!("{:?} {has_header} {has_newlines_in_values}", options.format)
            }
        };
        let partitions: Vec<_> =
            options.table_partition_cols.iter().map(|(name, _)| name).collect();
        let reading = [format!("{} {format} {partitions:?}", files.lister.urls[0].object_store())];
        let objects = objects.iter().map(|ListedFile { meta, local }| {
            let (tag, changed) = (
                meta.e_tag.as_deref().unwrap_or_default(),
                local.map_or(0, |local| local.changed.as_nanos()),
            );
            format!("{} {} {} {tag} {changed}", meta.location, meta.size, meta.last_modified)
        });
        Some(reading.into_iter().chain(columns).chain(objects).collect::<Vec<_>>().join("\n"))
    }
}
