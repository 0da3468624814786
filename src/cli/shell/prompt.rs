//! The interactive prompt, with line editing and a history that lasts between sessions.
//!
//! An error or a Ctrl-C ends only the statement that is running.

use std::path::PathBuf;

use datafusion::common::{DataFusionError, Result};
use datafusion_cli::helper::CliHelper;
use rustyline::Editor;
use rustyline::error::ReadlineError;

use super::{Flow, Shell};

/// The path of the history, which is in the user's data folder and not in whatever folder the shell
/// runs in. Returns `None` if that folder cannot be made.
fn history_file() -> Option<PathBuf> {
    let folder = dirs::data_local_dir()?.join("range-entropy");
    std::fs::create_dir_all(&folder).ok()?;
    Some(folder.join("history"))
}

/// Reads and runs statements until the user quits or ends the input.
pub(super) async fn run(shell: &mut Shell) -> Result<()> {
    let external = |error: ReadlineError| DataFusionError::External(Box::new(error));
    let mut editor = Editor::new().map_err(external)?;
    let history = history_file();
    // History is a convenience: the shell works where it cannot be read or written.
    if let Some(history) = &history {
        let _ = editor.load_history(history);
    }
    loop {
        editor.set_helper(Some(CliHelper::new(&shell.dialect_name(), shell.print.color)));
        let text = match editor.readline("> ") {
            Ok(text) => text,
            Err(ReadlineError::Interrupted) => continue,
            Err(ReadlineError::Eof) => return Ok(()),
            Err(error) => return Err(external(error)),
        };
        editor.add_history_entry(text.trim_end()).map_err(external)?;
        if let Some(history) = &history {
            let _ = editor.append_history(history);
        }
        tokio::select! {
            outcome = shell.run_text(&text, None) => match outcome {
                Ok(Flow::Quit) => return Ok(()),
                Ok(Flow::Continue) => {}
                Err(error) => eprintln!("{error}"),
            },
            _ = tokio::signal::ctrl_c() => eprintln!("^C"),
        }
    }
}
