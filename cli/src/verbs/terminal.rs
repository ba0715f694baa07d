//! Output for people and for scripts, and asking before a change.

use std::io::{IsTerminal, Write};

use anyhow::{Result, ensure};
use clap::ValueEnum;
use indicatif::{ProgressBar, ProgressStyle};
use podtable_model::excerpt;

const CELL_CHARS: usize = 100;

#[derive(Clone, Copy, Default, PartialEq, ValueEnum)]
pub enum Format {
    #[default]
    Table,
    /// One object on each line.
    Json,
}

pub fn say(text: impl std::fmt::Display) -> Result<()> {
    Ok(writeln!(std::io::stdout(), "{text}")?)
}

/// Control characters are shown as escapes, so that no row can steer the terminal.
pub fn harmless(text: &str) -> String {
    text.chars().map(|c| if c.is_control() { c.escape_default().to_string() } else { c.to_string() }).collect()
}

pub fn table<Row: IntoIterator<Item = String>>(
    header: impl IntoIterator<Item = impl ToString>,
    rows: impl IntoIterator<Item = Row>,
) -> Result<()> {
    let header: Vec<String> = header.into_iter().map(|name| name.to_string()).collect();
    let shown = |row: Row| row.into_iter().map(|cell| excerpt(&harmless(&cell), CELL_CHARS)).collect();
    let rows: Vec<Vec<String>> = [header].into_iter().chain(rows.into_iter().map(shown)).collect();
    let width = |column: usize| rows.iter().filter_map(|row| Some(row.get(column)?.chars().count())).max().unwrap_or(0);
    let widths: Vec<usize> = (0..rows[0].len()).map(width).collect();
    rows.iter().try_for_each(|row| {
        say(row.iter().zip(&widths).map(|(cell, width)| format!("{cell:width$}  ")).collect::<String>().trim_end())
    })
}

/// On standard error, if that is a terminal. It goes when it is dropped.
pub fn progress(verb: &str, unit: &str, total: Option<u64>) -> ProgressBar {
    let template = match total {
        Some(_) => format!("{verb} {{wide_bar}} {{human_pos}} of {{human_len}} {unit}, {{eta}} left"),
        None => format!("{verb} {{spinner}} {{human_pos}} {unit}"),
    };
    let style = ProgressStyle::with_template(&template).unwrap_or_else(|_| ProgressStyle::default_bar());
    total.map_or_else(ProgressBar::no_length, ProgressBar::new).with_style(style)
}

pub async fn confirm(is_confirmed: bool) -> Result<()> {
    if is_confirmed {
        return Ok(());
    }
    ensure!(std::io::stdin().is_terminal(), "nothing was changed; add --yes to go ahead");
    eprint!("Go ahead? [y/N] ");
    // On a thread of its own, so that Ctrl-C still ends the process.
    let (sender, answer) = tokio::sync::oneshot::channel();
    std::thread::spawn(|| sender.send(std::io::stdin().lines().next()));
    let answer = answer.await?.transpose()?.unwrap_or_default();
    ensure!(matches!(answer.trim(), "y" | "Y" | "yes"), "nothing was changed");
    Ok(())
}
