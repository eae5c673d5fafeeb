//! `get` with no pages: one answer, or the file that it redirects to.

use http::Response;
use http::header::LOCATION;
use http_body_util::BodyExt;

use super::download::Downloads;
use super::job::Job;
use super::json::Json;
use super::names::Names;
use super::output::Output;
use super::requester::{Answer, Failure, Requester, refusal};
use super::terminal;
use crate::wire::{self, Body};

pub(super) async fn print(
    job: &Job,
    requester: &Requester,
    downloads: &Downloads<'_>,
    names: Option<Names<'_>>,
    output: &mut Output,
) -> Result<(), String> {
    let response = requester.send(&job.target, &[], job.data.clone()).await?;
    if response.status().is_success() {
        if wire::is_web_page(response.headers()) && (names.is_some() || job.output.is_some()) {
            let page = Answer::read(response).await?;
            return Err(page.failure("Nadeo answered with a web page").into());
        }
        return write(response, names, output).await;
    }
    let is_redirect =
        response.status().is_redirection() && response.headers().contains_key(LOCATION);
    if job.output.is_some() {
        if !is_redirect {
            return Err(Answer::read(response).await?.failure("").into());
        }
        let file = downloads.follow(response, &job.target, requester).await?;
        return write(file, None, output).await;
    }
    // Nadeo's body is printed even if it is an error.
    let (head, body) = response.into_parts();
    write(Response::new(body), None, output).await?;
    let mut problem = refusal(&head).unwrap_or_default();
    if is_redirect {
        problem += &format!("; {}", downloads.advice(&head.headers));
    }
    Err(problem)
}

async fn write(
    response: Response<Body>,
    names: Option<Names<'_>>,
    output: &mut Output,
) -> Result<(), String> {
    if names.is_none() && !output.is_terminal() {
        return stream(response.into_body(), output).await;
    }
    let mut body = Vec::from(Answer::read(response).await?.body);
    if let Some(mut names) = names
        && let Some(json) = Json::parse(&body)
    {
        let mut items = [json];
        names.add_to(&mut items).await?;
        body = format!("{}\n", items[0]).into();
    }
    if output.is_terminal() {
        body = terminal::for_reading(&body);
    }
    output.write(vec![body]).await
}

async fn stream(mut body: Body, output: &mut Output) -> Result<(), String> {
    while output.is_open()
        && let Some(frame) = body.frame().await
    {
        let data = frame.map_err(Failure::from)?.into_data();
        output.write(vec![data.unwrap_or_default().into()]).await?;
    }
    Ok(())
}
