//! The SQL shell.
//!
//! `datafusion-cli` knows nothing of indexes, so this shell has its own loop. It cuts its input
//! into statements and backslash commands, runs `CREATE INDEX` and `DROP INDEX` itself, and hands
//! every other statement to `datafusion-cli` to run and print.

mod args;
mod corrections;
mod prompt;
mod script;
mod session;

use std::io::IsTerminal;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use datafusion::common::{Result, exec_datafusion_err, exec_err};
use datafusion::config::Dialect;
use datafusion::prelude::SessionContext;
use datafusion::sql::parser::{DFParser, Statement};
use datafusion::sql::sqlparser::ast::{self, ObjectType};
use datafusion::sql::sqlparser::dialect::{self, GenericDialect, dialect_from_str};
use datafusion_cli::command::{Command, OutputFormat};
use datafusion_cli::exec::exec_from_commands;
use datafusion_cli::object_storage::instrumented::InstrumentedObjectStoreRegistry;
use datafusion_cli::print_format::PrintFormat;
use datafusion_cli::print_options::{MaxRows, PrintOptions};

pub(super) use self::args::Args;
use self::script::{ScriptReader, ScriptStep};
use self::session::CliContext;
use super::progress::ProgressDisplay;
use crate::sql::{SessionContextExt, with_index_syntax};

/// Files may include each other this deep.
const MAX_INCLUDE_DEPTH: usize = 16;

/// Whether the shell goes on after a step, or was told to quit.
#[derive(PartialEq)]
enum Flow {
    Continue,
    Quit,
}

/// The state that lasts from one statement to the next.
struct Shell {
    ctx: SessionContext,
    print: PrintOptions,
    bar: ProgressDisplay,
}

/// A file of statements that is being run.
#[derive(Clone, Copy)]
struct ScriptFile<'a> {
    path: &'a Path,
    /// How many files included one another to reach this one.
    depth: usize,
}

/// Runs the files and then the commands that `args` give. If they give neither, it runs the startup
/// files and then reads standard input.
pub(super) async fn run(args: Args) -> Result<()> {
    // Scripts are named from where the user is, so their paths are fixed before the move to the
    // data folder.
    let files = script_files(&args)?;
    if let Some(folder) = &args.data_path {
        std::env::set_current_dir(folder).map_err(|error| {
            exec_datafusion_err!("cannot use --data-path {}: {error}", folder.display())
        })?;
    }

    let mut shell = Shell::new(&args).await?;
    if !args.quiet {
        println!(
            "range-entropy {} on DataFusion {}",
            env!("CARGO_PKG_VERSION"),
            datafusion::DATAFUSION_VERSION
        );
    }
    for path in &files {
        match shell.run_file(ScriptFile { path, depth: 0 }).await {
            Ok(Flow::Quit) => return Ok(()),
            Err(error) if args.is_interactive() => eprintln!("{error}"),
            Err(error) => return Err(error),
            Ok(Flow::Continue) => {}
        }
    }
    for sql in &args.command {
        if shell.run_text(sql, None).await? == Flow::Quit {
            return Ok(());
        }
    }
    match (args.is_interactive(), std::io::stdin().is_terminal()) {
        (false, _) => Ok(()),
        (true, true) => prompt::run(&mut shell).await,
        (true, false) => shell.run_piped().await,
    }
}

/// The absolute paths of the files to run first: those of `--file`, or the startup files.
fn script_files(args: &Args) -> std::io::Result<Vec<PathBuf>> {
    let files = if !args.is_interactive() {
        args.file.clone()
    } else if let Some(files) = &args.rc {
        files.clone()
    } else {
        let default_rc = dirs::home_dir().map(|home| home.join(".datafusionrc"));
        default_rc.into_iter().filter(|rc| rc.exists()).collect()
    };
    files.iter().map(std::path::absolute).collect()
}

impl Shell {
    async fn new(args: &Args) -> Result<Self> {
        let stores = Arc::new(
            InstrumentedObjectStoreRegistry::new().with_profile_mode(args.object_store_profiling),
        );
        let bar = ProgressDisplay::new(args.quiet);
        let ctx = session::open(args, Arc::clone(&stores), &bar).await?;
        let print = PrintOptions {
            format: args.format,
            quiet: args.quiet,
            maxrows: args.maxrows,
            color: args.color,
            instrumented_registry: stores,
        };
        Ok(Self { ctx, print, bar })
    }

    /// The session's SQL dialect, which any `SET` may change.
    fn dialect_name(&self) -> Dialect {
        self.ctx.state_ref().read().config_options().sql_parser.dialect
    }

    fn dialect(&self) -> Box<dyn dialect::Dialect> {
        dialect_from_str(self.dialect_name()).unwrap_or_else(|| Box::new(GenericDialect))
    }

    /// Runs what is piped to standard input. That stands in for a person at the prompt, so an error
    /// does not end it.
    async fn run_piped(&mut self) -> Result<()> {
        let mut script = ScriptReader::new(std::io::stdin().lines());
        while let Some((_, step)) = script.next(&*self.dialect())? {
            match self.run_step(step, 0).await {
                Ok(Flow::Quit) => break,
                Ok(Flow::Continue) => {}
                Err(error) => eprintln!("{error}"),
            }
        }
        Ok(())
    }

    /// Runs a file's statements and commands up to the first that fails.
    async fn run_file(&mut self, origin: ScriptFile<'_>) -> Result<Flow> {
        let path = origin.path.display();
        if origin.depth > MAX_INCLUDE_DEPTH {
            return exec_err!(
                "{path} is included more than {MAX_INCLUDE_DEPTH} files deep: does it include itself?"
            );
        }
        let text = std::fs::read_to_string(origin.path)
            .map_err(|error| exec_datafusion_err!("cannot read {path}: {error}"))?;
        self.run_text(&text, Some(origin)).await
    }

    /// Runs statements and commands up to the first that fails. If the text has an `origin`, the
    /// error names that file and the line.
    async fn run_text(&mut self, text: &str, origin: Option<ScriptFile<'_>>) -> Result<Flow> {
        let mut script = ScriptReader::new(text.split('\n').map(|line| Ok(line.to_owned())));
        while let Some((line, step)) = script.next(&*self.dialect())? {
            let outcome = self.run_step(step, origin.map_or(0, |origin| origin.depth)).await;
            let flow = outcome.map_err(|error| match origin {
                Some(ScriptFile { path, .. }) => {
                    error.context(format!("{}:{line}", path.display()))
                }
                None => error,
            })?;
            if flow == Flow::Quit {
                return Ok(flow);
            }
        }
        Ok(Flow::Continue)
    }

    /// Runs one statement or backslash command. `depth` is that of the file that it is in, or 0.
    async fn run_step(&mut self, step: ScriptStep, depth: usize) -> Result<Flow> {
        let command = match step {
            ScriptStep::Sql(sql) => return self.run_statement(sql).await.map(|()| Flow::Continue),
            ScriptStep::Command(command) => command,
        };
        let unknown = |()| exec_datafusion_err!("\\{command} is not a command: \\? lists them");
        let words = match command.split_once(char::is_whitespace) {
            Some((name, argument)) => format!("{name} {}", argument.trim()),
            None => command.clone(),
        };
        match words.parse().map_err(unknown)? {
            Command::Quit => return Ok(Flow::Quit),
            Command::Include(Some(path)) => {
                let included = ScriptFile { path: Path::new(&path), depth: depth + 1 };
                return Box::pin(self.run_file(included)).await;
            }
            Command::OutputFormat(Some(format)) => {
                format.parse::<OutputFormat>().map_err(unknown)?.execute(&mut self.print)?
            }
            Command::OutputFormat(None) => println!("Output format is {:?}.", self.print.format),
            other => other.execute(&self.ctx, &mut self.print).await?,
        }
        Ok(Flow::Continue)
    }

    /// Runs one SQL statement and prints its result. If it fails, any [`corrections`] are tried.
    async fn run_statement(&self, mut sql: String) -> Result<()> {
        let start = Instant::now();
        let _progress_guard = self.bar.start_work();
        let parse = |sql: &str| {
            DFParser::parse_sql_with_dialect(sql, &*self.dialect())
                .map_err(|error| with_index_syntax(error, sql))
        };
        let Some(mut statement) = parse(&sql)?.pop_front() else { return Ok(()) };
        if let Statement::Statement(statement) = &statement {
            match &**statement {
                ast::Statement::CreateIndex(create) => {
                    let corrected =
                        corrections::correct_create_index(&self.ctx, &sql, create).await;
                    return self.run_index_statement(&corrected.unwrap_or(sql), start).await;
                }
                ast::Statement::Drop { object_type: ObjectType::Index, .. } => {
                    return self.run_index_statement(&sql, start).await;
                }
                _ => {}
            }
        }
        // A table's name is also tried as a path, which leaves a listing of files in the cache for good.
        // A new table must not be made from such an old listing.
        if let (Statement::CreateExternalTable(_), Some(cache)) =
            (&statement, self.ctx.runtime_env().cache_manager.get_list_files_cache())
        {
            cache.clear();
        }
        let print = self.result_print_options();
        while let Err(error) =
            exec_from_commands(&CliContext(&self.ctx), vec![sql.clone()], &print).await
        {
            sql = corrections::correct_failed(&self.ctx, &sql, &statement, error).await?;
            statement = parse(&sql)?.pop_front().unwrap_or(statement);
        }
        Ok(())
    }

    /// Runs a `CREATE INDEX` or a `DROP INDEX`, and prints its empty result with the time since `start`.
    async fn run_index_statement(&self, sql: &str, start: Instant) -> Result<()> {
        let schema = Arc::clone(self.ctx.sql_with_indexes(sql).await?.schema().inner());
        self.print.print_batches(schema, &[], start, 0, &self.ctx.state().config_options().format)
    }

    /// How to print a result. `datafusion-cli` drops the batches past `maxrows` in every format, but
    /// tells the user so only in a table. So the other formats get no limit.
    fn result_print_options(&self) -> PrintOptions {
        let mut print = self.print.clone();
        if !matches!(print.format, PrintFormat::Table | PrintFormat::Automatic) {
            print.maxrows = MaxRows::Unlimited;
        }
        print
    }
}
