//! Files as people and programs save them give the right rows, or a message that names the cause.

mod compressed;
mod csv;
mod folders;
mod json;
mod layouts;
mod remedies;

use std::fs;
use std::sync::Arc;

use datafusion::arrow::util::display::array_value_to_string;
use datafusion::prelude::{SessionConfig, SessionContext};
use datafusion_range_entropy::register_readers;
use parking_lot::Mutex;
use tempfile::TempDir;

use crate::support::Session;

/// A folder of files, and a session that reads them as the shell does.
struct Files {
    folder: TempDir,
    session: Session,
    notices: Arc<Mutex<Vec<String>>>,
}

/// What some statements gave.
#[derive(Debug)]
struct Outcome {
    /// The rows of the last, as in `1,a / 2,b`, or `None` if one failed.
    rows: Option<String>,
    /// The notices and any error, each on a line.
    said: String,
}

impl Files {
    fn of(files: &[(&str, &(impl AsRef<[u8]> + ?Sized))]) -> Self {
        let session = Session::of(SessionContext::new_with_config(
            SessionConfig::new().with_target_partitions(3),
        ));
        register_readers(&session.0).unwrap();
        let made =
            Self { folder: tempfile::tempdir().unwrap(), notices: session.notices(), session };
        files.iter().for_each(|(name, bytes)| made.write(name, bytes));
        made
    }

    fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        let path = self.folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, bytes).unwrap();
    }

    /// Runs statements, in which `'./` starts a path in the folder.
    async fn run(&self, statements: &str) -> Outcome {
        let statements = statements.replace("'./", &format!("'{}/", self.folder.path().display()));
        let mut rows = None;
        for statement in statements.split("; ") {
            rows = match self.session.try_run(statement).await {
                Ok(answer) => Some(answer.batch),
                Err(error) => {
                    self.notices.lock().push(error.to_string());
                    None
                }
            };
            if rows.is_none() {
                break;
            }
        }
        let rows = rows.map(|batch| {
            let row = |at| {
                let cells =
                    batch.columns().iter().map(|column| array_value_to_string(column, at).unwrap());
                cells.collect::<Vec<_>>().join(",")
            };
            (0..batch.num_rows()).map(row).collect::<Vec<_>>().join(" / ")
        });
        Outcome { rows, said: std::mem::take(&mut *self.notices.lock()).join("\n") }
    }
}

impl Outcome {
    /// Checks the rows, and that the notices mention `said`. If that is empty, there must be none.
    #[track_caller]
    fn gave(&self, rows: &str, said: &str) {
        assert_eq!(self.rows.as_deref(), Some(rows), "{}", self.said);
        assert!(
            self.said.contains(said) && self.said.is_empty() == said.is_empty(),
            "{rows}: {}",
            self.said
        );
    }

    #[track_caller]
    fn failed(&self, said: &str) {
        assert!(self.rows.is_none() && self.said.contains(said), "{said}: {self:?}");
    }
}

/// All the rows of a file.
async fn read(name: &str, bytes: impl AsRef<[u8]>) -> Outcome {
    Files::of(&[(name, &bytes)]).run(&format!("SELECT * FROM './{name}'")).await
}
