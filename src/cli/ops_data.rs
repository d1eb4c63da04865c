//! `ops-data`: the files for gematik, in the database of the process that reports.

use std::io::Write;
use std::time::Duration;

use anyhow::{Context, ensure};
use futures_util::TryStreamExt;
use serde_json::{Value, json};

use super::beside::Place;
use super::{lines, print};
use crate::clock::{Clock, Timestamp};
use crate::config::values;
use crate::store::Store;
use crate::store::ops_data::File;
use crate::ti::ops_data::Content;

#[derive(clap::Subcommand)]
pub enum Action {
    /// List what is due, and what was sent lately
    List {
        /// How far to look back for what was sent
        #[arg(long, value_name = "DURATION", default_value = "24h", value_parser = values::interval)]
        last: Duration,
        /// Print JSON
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        place: Place,
    },
    /// Print a file as gematik gets it
    Show {
        name: String,
        #[command(flatten)]
        place: Place,
    },
    /// Have the running service send files again, by name or by time
    Resend {
        #[arg(required_unless_present = "from")]
        names: Vec<String>,
        /// All files that overlap the time from here on, such as 2027-01-31T08:00:00Z
        #[arg(long, value_name = "TIME", value_parser = time, requires = "until")]
        from: Option<Timestamp>,
        /// The end of that time
        #[arg(long, value_name = "TIME", value_parser = time, requires = "from")]
        until: Option<Timestamp>,
        #[command(flatten)]
        place: Place,
    },
}

fn time(text: &str) -> Result<Timestamp, &'static str> {
    let time: jiff::Timestamp =
        text.trim().parse().or(Err("expected a time with its zone, such as 2027-01-31T08:00:00Z"))?;
    Ok(Timestamp(time.as_millisecond()))
}

pub async fn run(action: Action) -> anyhow::Result<()> {
    let (Action::List { place, .. } | Action::Show { place, .. } | Action::Resend { place, .. }) = &action;
    let (store, now) = (&place.store().await?, Clock::system().now());
    match action {
        Action::List { last, json, .. } => {
            let mut files = store.files(Timestamp(0), Timestamp(i64::MAX)).await?;
            files.retain(|file| file.is_due || file.sent > Some(now.minus(last)));
            if json {
                print(files.iter().map(entry).collect::<Value>())
            } else {
                print(lines(files.iter().map(line), "no files"))
            }
        }
        Action::Show { name, .. } => {
            let (mut chunks, mut out) =
                (Content::of(&named(store, &name).await?, store).await?.chunks, std::io::stdout());
            while let Some(chunk) = chunks.try_next().await? {
                match out.write_all(&chunk).and_then(|()| out.flush()) {
                    Err(error) if error.kind() == std::io::ErrorKind::BrokenPipe => break,
                    outcome => outcome?,
                }
            }
            Ok(())
        }
        Action::Resend { names, from, until, .. } => {
            let mut files =
                if let Some((from, until)) = from.zip(until) { store.files(from, until).await? } else { Vec::new() };
            for name in &names {
                files.push(named(store, name).await?);
            }
            ensure!(!files.is_empty(), "no file is kept for that time");
            for file in &files {
                ensure!(store.make_due(file, now).await?, "{} is no longer kept", file.name);
                print(format_args!("due again: {}", file.name))?;
            }
            Ok(())
        }
    }
}

async fn named(store: &Store, name: &str) -> anyhow::Result<File> {
    store
        .file_named(name.trim())
        .await?
        .with_context(|| format!("there is no file {name}; see `tim-proxy ops-data list`"))
}

fn entry(file: &File) -> Value {
    json!({
        "name": file.name, "kind": file.kind.name(), "start_ts": file.start.0, "end_ts": file.end.0, "lines": file.lines,
        "due": file.is_due, "sent_ts": file.sent.map(|time| time.0), "failures": file.failures, "failure": file.failure,
    })
}

fn line(file: &File) -> String {
    let state = match file.sent.filter(|_| !file.is_due) {
        Some(time) => format!("sent {}", time.iso_8601()),
        None if file.failures > 0 => format!("due, failed {} times: {}", file.failures, file.failure),
        None => "due".into(),
    };
    format!("{}  {}  {:>8} lines  {state}", file.name, file.start.iso_8601(), file.lines)
}
