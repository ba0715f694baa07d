//! Routes about whole tables.

use podtable_model::answers::Found;
use podtable_model::wire::{Answer, Nothing, Read, command, read};
use podtable_model::{Code, Estimation, Result, limits, parse_json};
use podtable_store::TableCopy;
use serde_json::{Value, json};
use warp::reply::Response;

use super::call::Call;
use super::{Api, reply};

impl Api {
    pub(super) async fn query(&self, table: &str, call: &Call<'_>) -> Result<Response> {
        limits::check("the query", call.body.len(), limits::QUERY_BYTES, "bytes")?;
        let view = self.follower.view_with(table, call.freshness()).await?;
        let table = self.spoken(&view, table, call)?;
        self.read_from(view, &table, read::Kind::Query(call.json_body())).await
    }

    pub(super) async fn estimate(&self, table: &str, call: &Call<'_>) -> Result<Response> {
        let estimation: Estimation = parse_json("the request", &call.body)?;
        let view = self.follower.view_with(table, call.freshness()).await?;
        let table = self.spoken(&view, table, call)?;
        let found = self
            .read_json(view, &table, read::Kind::Get(table.schema.key_from_json(estimation.key.get())?.encoded()))
            .await?;
        let json = found.json.clone();
        let estimating = move || estimation.answer(&table.schema, Found::row_in(&json)?);
        let json = self.follower.scan(estimating).await??.to_string().into();
        Ok(reply::answer(Answer { json, ..found }))
    }

    pub(super) async fn clear(&self, table: &str, call: &Call<'_>) -> Result<Response> {
        call.refuse_row_options()?;
        if !matches!(call.body.trim_ascii(), b"" | b"{}") {
            return Err(Code::Malformed.because("clearing takes no body: it deletes every row"));
        }
        let table = self.definition(table, call).await?;
        let outcome = self.follower.write(call.command(command::Kind::ClearTable(table.name.clone()))?).await?;
        Ok(reply::written(None, outcome.revision))
    }

    pub(super) async fn table_info(&self, table: &str, call: &Call<'_>) -> Result<Response> {
        self.wait_for(&[table], call).await?;
        let view = self.follower.view_with(table, call.freshness()).await?;
        let read = Read {
            table: table.to_owned(),
            kind: Some(read::Kind::Info(Nothing {})),
            version: self.spoken(&view, table, call)?.version(),
        };
        let mut answer = self.follower.read(view, read).await?;
        // Whichever member has answered, `copy` is about this one.
        if let (Some(json), Ok(copy)) = (answer.json.strip_suffix(b"}"), self.follower.view().table(table)) {
            answer.json = [json, format!(",\"copy\":{}}}", copy_status(copy)).as_bytes()].concat().into();
        }
        Ok(reply::answer(answer))
    }

    /// All tables; or with `names`, those, once they can all be read.
    pub(super) async fn list_tables(&self, call: &Call<'_>) -> Result<Response> {
        let names: Vec<&str> = call.parameters.names.iter().flat_map(|names| names.split(',')).collect();
        self.wait_for(&names, call).await?;
        let view = self.follower.recent_view(call.freshness()).await?;
        let (missing, present): (Vec<&str>, Vec<&str>) = names.iter().partition(|name| view.table(name).is_err());
        if !missing.is_empty() {
            return Err(Code::UnknownTable.because(format!("these tables do not exist: {missing:?}")));
        }
        let listed = || view.tables().filter(|copy| present.is_empty() || present.contains(&copy.table.name.as_str()));
        let loading: Vec<&String> =
            listed().filter(|copy| copy.loaded_through.is_some()).map(|copy| &copy.table.name).collect();
        if !present.is_empty() && !loading.is_empty() {
            return Err(Code::Unavailable.because(format!("these tables are still arriving: {loading:?}")));
        }
        Ok(reply::json(
            json!({"tables": listed().map(copy_status).collect::<Vec<_>>(), "revision": view.revision()}).to_string(),
        ))
    }

    pub(super) async fn wait_for(&self, tables: &[&str], call: &Call<'_>) -> Result<()> {
        if let Some(wait) = call.wait()? {
            tokio::time::timeout(wait, self.stop.run_until_cancelled(self.follower.tables_arrived(tables))).await.ok();
        }
        Ok(())
    }
}

pub fn copy_status(copy: &TableCopy) -> Value {
    json!({
        "name": copy.table.name,
        "storage": copy.storage(),
        "loading": copy.loaded_through.is_some(),
        "outgrewMemory": copy.outgrew_memory(),
        "rows": copy.is_whole().then_some(copy.stats.rows),
    })
}
