//! The stages before Python's own compiler, at two sizes.

use std::hint::black_box;
use std::path::Path;

use criterion::{BenchmarkId, Criterion, Throughput, criterion_group, criterion_main};
use pspages::compile::{Files, Input, Options, Program};
use pspages::syntax::{Source, lexer, parse};

const SECTION: &str = "<section>\n<h2><%= title %></h2>\n<p>Some text around the tags.</p>\n<ul>\n\
    <% for item in items: -%>\n<li><%: item.name %> of <%= total %></li>\n<% end -%>\n</ul>\n</section>\n";

fn generate(text: &str) -> String {
    let (folder, mut no_files) =
        (Path::new("/"), |_: &Path| Err(std::io::ErrorKind::NotFound.into()));
    let (input, options) =
        (Input::Text { source: Source::new("page.psp", text), folder }, Options::new(folder));
    let files = Files::load(input, &options, &mut no_files).expect("the page is valid");
    Program::new(&files, &options).expect("the page is valid").generate(true).python
}

fn stages(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("page");
    for size in [100_000, 1_000_000] {
        let page = SECTION.repeat(size / SECTION.len());
        group.throughput(Throughput::Bytes(page.len() as u64));
        group.bench_function(BenchmarkId::new("lex", size), |run| {
            run.iter(|| lexer::tokenize(black_box(&page)))
        });
        group.bench_function(BenchmarkId::new("parse", size), |run| {
            run.iter(|| parse(black_box(&page)))
        });
        group.bench_function(BenchmarkId::new("generate", size), |run| {
            run.iter(|| generate(black_box(&page)))
        });
    }
    group.finish();
}

criterion_group!(benches, stages);
criterion_main!(benches);
