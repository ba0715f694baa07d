//! The console: pages that are built in, and all that they call behind the same origin, on loopback.
//!
//! | under | module | answers with |
//! |---|---|---|
//! | `/v1/` | `relay` | a sidecar's API |
//! | `/console/members` | `members` | who runs and who is with whom |
//! | `/console/recoveries` | `recoveries` | what `podtable recover` shows and decides |
//! | `/console/export/` | `export` | what `podtable export` writes |
//! | anything else | `pages` | the files in `pages/`, which begin at `main.js` |

mod export;
mod members;
mod pages;
mod recoveries;
mod relay;
mod request;
mod server;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use arc_swap::ArcSwap;
use clap::Args;
use podtable_client::Client;
use tokio_util::sync::CancellationToken;

use crate::exit::Interrupted;
use crate::verbs::cluster::{self, Way};
use crate::verbs::target::Target;

const CHECK_INTERVAL: Duration = Duration::from_secs(2);

#[derive(Args)]
pub struct Options {
    /// The port on loopback; 7419, or any if that is taken, if left out.
    #[arg(long)]
    port: Option<u16>,
    /// A stylesheet that is loaded after the console's own.
    #[arg(long, value_name = "FILE")]
    theme: Option<PathBuf>,
    #[command(flatten)]
    target: Target,
}

pub struct Console {
    target: Target,
    way: ArcSwap<Way>,
    theme: String,
    absent: members::Absent,
}

pub async fn run(Options { port, theme, target }: Options, stop: CancellationToken) -> Result<()> {
    let theme = theme
        .map(|path| std::fs::read_to_string(&path).with_context(|| format!("cannot read {}", path.display())))
        .transpose()?;
    let way = stop.run_until_cancelled(target.way()).await.ok_or(Interrupted)??;
    let console = Console::new(target, way, theme.unwrap_or_default());
    let (url, serving) = console.clone().open(port, stop).await?;
    println!("The console is at {url}. Stop with Ctrl-C.");
    tokio::select! {
        () = serving => Ok(()),
        () = console.stay_in_touch(), if console.target.store.is_some() => Ok(()),
    }
}

impl Console {
    pub fn new(target: Target, way: Way, theme: String) -> Arc<Console> {
        Arc::new(Console { target, way: ArcSwap::from_pointee(way), theme, absent: members::Absent::default() })
    }

    /// It tries each call once: the page says at once that one has failed, and itself asks again.
    fn sidecar(&self) -> Client {
        self.way.load().sidecar.clone().retry_for(Duration::ZERO)
    }

    /// A console is left open for hours, while pods are replaced and nodes fail. Never returns.
    async fn stay_in_touch(&self) {
        loop {
            tokio::time::sleep(CHECK_INTERVAL).await;
            if cluster::is_in_touch(&self.sidecar()).await {
                continue;
            }
            // Changing pods breaks the calls under way, so it is done only for a better one.
            if let Ok(other) = self.target.way().await
                && (cluster::is_in_touch(&other.sidecar).await || !cluster::is_running(&self.sidecar()).await)
            {
                self.way.store(Arc::new(other));
            }
        }
    }
}
