//! Receives a request's body into a spool, within the limits.

use std::sync::Arc;

use http::StatusCode;
use http_body_util::BodyExt;
use hyper::body::{Body, Incoming};

use super::activity::Activity;
use crate::site::settings::Limits;
use crate::wire::body::Spool;

#[derive(Default)]
pub struct Pending {
    unread: Option<Box<(Incoming, Limits, Arc<Activity>)>>,
    pub spool: Spool,
}

impl Pending {
    pub fn new(body: Incoming, limits: Limits, activity: Arc<Activity>) -> Self {
        Self {
            unread: (!body.is_end_stream()).then(|| Box::new((body, limits, activity))),
            spool: Spool::default(),
        }
    }

    pub fn is_complete(&self) -> bool {
        self.unread.is_none()
    }

    pub async fn fetch(&mut self) -> Result<(), StatusCode> {
        let Some(unread) = self.unread.take() else { return Ok(()) };
        let (body, limits, activity) = *unread;
        self.spool = Box::pin(receive(body, limits)).await?;
        activity.body_was_read();
        Ok(())
    }
}

async fn receive(mut body: Incoming, limits: Limits) -> Result<Spool, StatusCode> {
    let mut spool = Spool::default();
    while let Some(frame) = tokio::time::timeout(limits.body_timeout.0, body.frame())
        .await
        .map_err(|_| StatusCode::REQUEST_TIMEOUT)?
    {
        let Ok(data) = frame.map_err(|_| StatusCode::BAD_REQUEST)?.into_data() else { continue };
        if spool.len() + data.len() as u64 > limits.body.0 {
            return Err(StatusCode::PAYLOAD_TOO_LARGE);
        }
        let touches_disk = spool.would_spill(data.len());
        let push = move || spool.push(&data).map(|()| spool);
        let pushed = if touches_disk {
            tokio::task::spawn_blocking(push).await.unwrap_or_else(|error| Err(error.into()))
        } else {
            push()
        };
        spool = pushed.map_err(|error| {
            let error = crate::site::bundle::without_temporary_folder(error);
            crate::log::error(format_args!("cannot keep a request's body: {error}"));
            StatusCode::INSUFFICIENT_STORAGE
        })?;
    }
    Ok(spool)
}
