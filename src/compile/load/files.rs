//! Loads a page and every file that it includes or extends, each once.

use std::collections::HashMap;
use std::io;
use std::path::{Component, Path, PathBuf};

use super::directives::Directives;
use super::tag_lines;
use crate::compile::{Options, SearchPath, Syntax};
use crate::syntax::tree::Node;
use crate::syntax::{Diagnostic, MAX_NESTING, MAX_PAGE_BYTES, Source, Span, decode, parse};

/// Where files come from. It sees every path that is tried, so it knows a page's dependencies.
pub trait Loader {
    /// A file's bytes; it may stop one byte past [`MAX_PAGE_BYTES`].
    fn read(&mut self, path: &Path) -> io::Result<Vec<u8>>;
}

impl<F: FnMut(&Path) -> io::Result<Vec<u8>>> Loader for F {
    fn read(&mut self, path: &Path) -> io::Result<Vec<u8>> {
        self(path)
    }
}

pub enum Input<'a> {
    File(&'a Path),
    /// Source that is in no file. Its includes are looked for in `folder`.
    Text {
        source: Source,
        folder: &'a Path,
    },
}

/// An index into [`Files`]; the page itself is 0.
pub type FileId = usize;

pub struct File {
    pub source: Source,
    pub nodes: Vec<Node>,
    pub directives: Directives,
    /// The file that first asked for this one, and where.
    pub wanted_by: Option<(FileId, Span)>,
    /// The file behind each file name in a directive, by the name's offset.
    pub targets: HashMap<usize, FileId>,
    /// The path behind each import's file name, by the name's offset. Imports are compiled apart.
    pub imported: HashMap<usize, PathBuf>,
    pub is_modern: bool,
}

pub struct Files(Vec<File>);

impl std::ops::Deref for Files {
    type Target = [File];

    fn deref(&self) -> &[File] {
        &self.0
    }
}

impl Files {
    pub fn load(
        input: Input,
        options: &Options,
        loader: &mut dyn Loader,
    ) -> Result<Self, Diagnostic> {
        let (source, folder) = match input {
            Input::Text { source, folder } => (source, folder),
            Input::File(path) => {
                let bytes = loader.read(path).map_err(|error| unreadable(path, &error))?;
                (decode_within_limit(path, &bytes, options)?, path.parent().unwrap_or(path))
            }
        };
        let mut loading = Loading {
            files: Files(Vec::new()),
            by_path: HashMap::new(),
            expanded: Vec::new(),
            open: Vec::new(),
            folder,
            options,
            loader,
        };
        loading.add(source, None)?;
        Ok(loading.files)
    }

    /// One file without those that it names. `syntax` holds unless the file chooses its own.
    pub fn alone(source: Source, nodes: Vec<Node>, syntax: Syntax) -> Self {
        let directives = Directives::read(&source, &nodes).unwrap_or_default();
        let is_modern = directives.syntax.unwrap_or(syntax) == Syntax::Modern;
        let (wanted_by, targets, imported) = Default::default();
        Self(vec![File { source, nodes, directives, wanted_by, targets, imported, is_modern }])
    }

    /// The page, its layout, that one's layout, and so on.
    pub fn layout_chain(&self) -> impl Iterator<Item = FileId> {
        let layout_of =
            |&file: &FileId| Some(self[file].targets[&self[file].directives.extends?.start]);
        std::iter::successors(Some(0), layout_of)
    }

    /// The directives through which a file came into the page, innermost first.
    pub fn chain(&self, file: FileId) -> impl Iterator<Item = (&Source, usize)> {
        self.chain_from(self[file].wanted_by)
    }

    fn chain_from(&self, first: Option<(FileId, Span)>) -> impl Iterator<Item = (&Source, usize)> {
        std::iter::successors(first, |(file, _)| self[*file].wanted_by).map(|(file, span)| {
            let source = &self[file].source;
            (source, source.locate(span.start).0)
        })
    }

    /// Whether the settings, or a comment in its file, turn a warning off.
    pub fn silences(&self, warning: &Diagnostic, options: &Options) -> bool {
        let Some(code) = warning.code else { return false };
        let mut its_file = self.iter().filter(|file| file.source.path == warning.path);
        options.ignored.contains(&code)
            || its_file.any(|file| code.is_ignored_in(&file.source.text))
    }

    pub fn error(&self, file: FileId, span: Span, message: impl Into<String>) -> Diagnostic {
        self.with_chain(self[file].source.error(span, message), self[file].wanted_by)
    }

    pub fn block_error(&self, file: FileId, span: Span, message: impl Into<String>) -> Diagnostic {
        Diagnostic { is_about_blocks: true, ..self.error(file, span, message) }
    }

    fn with_chain(&self, error: Diagnostic, wanted_by: Option<(FileId, Span)>) -> Diagnostic {
        self.chain_from(wanted_by).fold(error, |error, (source, line)| {
            error.with_note(format!("included from {}:{line}", source.path.display()))
        })
    }
}

struct Loading<'a> {
    files: Files,
    by_path: HashMap<PathBuf, FileId>,
    /// For each file: its size and its depth, with all that it brings in.
    expanded: Vec<(usize, usize)>,
    open: Vec<FileId>,
    folder: &'a Path,
    options: &'a Options<'a>,
    loader: &'a mut dyn Loader,
}

impl Loading<'_> {
    fn add(
        &mut self,
        source: Source,
        wanted_by: Option<(FileId, Span)>,
    ) -> Result<FileId, Diagnostic> {
        let parsed = within_limit(&source.path, source.text.len())
            .and_then(|()| {
                parse(&source.text).map_err(|fault| source.error(fault.span, fault.message))
            })
            .and_then(|nodes| Ok((Directives::read(&source, &nodes)?, nodes)));
        let (directives, mut nodes) =
            parsed.map_err(|error| self.files.with_chain(error, wanted_by))?;
        let is_modern = directives.syntax.unwrap_or(self.options.syntax) == Syntax::Modern;
        if is_modern {
            tag_lines::trim(&source.text, &mut nodes);
        }
        let id = self.files.len();
        let includes = directives.includes.iter().map(|&name| (name, false));
        let wanted: Vec<_> = includes.chain(directives.extends.map(|name| (name, true))).collect();
        self.by_path.insert(source.path.clone(), id);
        self.expanded.push((source.text.len(), 0));
        let (targets, imported) = (HashMap::new(), HashMap::new());
        self.files.0.push(File {
            source,
            nodes,
            directives,
            wanted_by,
            targets,
            imported,
            is_modern,
        });
        for name in self.files[id].directives.imports.clone() {
            let path = self.find_import(id, name)?;
            self.files.0[id].imported.insert(name.start, path);
        }
        self.open.push(id);
        for (name, is_layout) in wanted {
            let target = self.find(id, name, is_layout)?;
            self.files.0[id].targets.insert(name.start, target);
            let ((size, depth), (more, deeper)) = (self.expanded[id], self.expanded[target]);
            self.expanded[id] = (size + more, depth.max(deeper + 1));
            if size + more > MAX_PAGE_BYTES {
                return Err(self.files.error(id, name, too_large()));
            }
            if deeper >= MAX_NESTING {
                return Err(self.files.error(id, name, too_deep()));
            }
            if !is_layout && self.files[target].directives.extends.is_some() {
                return Err(self.files.error(
                    id,
                    name,
                    "a page that extends a layout cannot be included",
                ));
            }
        }
        self.open.pop();
        Ok(id)
    }

    fn find(&mut self, from: FileId, name: Span, is_layout: bool) -> Result<FileId, Diagnostic> {
        if self.open.len() > MAX_NESTING {
            return Err(self.files.error(from, name, too_deep()));
        }
        let written = name.of(&self.files[from].source.text).to_owned();
        let candidates = self.candidates(from, &written, is_layout);
        // A theme's layout extends the next folder's file of the same name.
        let may_pass_itself =
            is_layout && matches!(self.options.search_path, SearchPath::Folders(_));
        let mut has_met_itself = false;
        for path in &candidates {
            match self.by_path.get(path) {
                Some(known) if self.open.contains(known) => {
                    has_met_itself = true;
                    if may_pass_itself { continue } else { break }
                }
                Some(&known) => return Ok(known),
                None => {}
            }
            let source = match self.loader.read(path) {
                Ok(bytes) => decode_within_limit(path, &bytes, self.options),
                Err(error) if is_absent(&error) => continue,
                Err(error) => {
                    return Err(self.files.error(
                        from,
                        name,
                        format!("cannot read `{written}`: {error}"),
                    ));
                }
            };
            let source =
                source.map_err(|error| self.files.with_chain(error, Some((from, name))))?;
            return self.add(source, Some((from, name)));
        }
        if has_met_itself {
            let message = format!("`{written}` includes itself, which makes a cycle");
            return Err(self.files.error(from, name, message));
        }
        Err(self.not_found(from, name, &candidates))
    }

    /// Finds the file that an `import` directive names, in the places where a layout is looked for.
    fn find_import(&mut self, from: FileId, name: Span) -> Result<PathBuf, Diagnostic> {
        let candidates = self.candidates(from, name.of(&self.files[from].source.text), true);
        let mut is_there =
            |path: &&PathBuf| !self.loader.read(path).is_err_and(|error| is_absent(&error));
        let found = candidates.iter().find(&mut is_there).cloned();
        found.ok_or_else(|| self.not_found(from, name, &candidates))
    }

    fn not_found(&self, from: FileId, name: Span, tried: &[PathBuf]) -> Diagnostic {
        let written = name.of(&self.files[from].source.text);
        let error = self.files.error(from, name, format!("cannot find `{written}`"));
        tried.iter().fold(error, |error, path| error.with_note(format!("tried {}", path.display())))
    }

    fn candidates(&self, from: FileId, written: &str, is_layout: bool) -> Vec<PathBuf> {
        let own_folder = self.files[from].source.path.parent().filter(|_| from != 0);
        let (page, own) = (self.folder, own_folder.unwrap_or(self.folder));
        let root = self.options.root;
        // mod_python joins even an absolute include to the page's folder, so that comes first.
        let folders = match (is_layout, written.starts_with('/')) {
            (false, false) => vec![page, own],
            (false, true) => vec![page, root, Path::new("/")],
            (true, false) => vec![own, page],
            (true, true) => vec![root],
        };
        let relative = written.trim_start_matches('/');
        let mut paths: Vec<_> = folders.iter().map(|folder| tidy(&folder.join(relative))).collect();
        if !matches!(self.options.search_path, SearchPath::Root) {
            paths.push(tidy(&root.join(relative)));
        }
        paths.dedup();
        match self.options.search_path {
            SearchPath::Folders(all) => {
                paths.iter().flat_map(|path| in_each_folder(path, all)).collect()
            }
            _ => paths,
        }
    }
}

/// The paths that have the same place in each of `folders` as this has in one.
fn in_each_folder(path: &Path, folders: &[PathBuf]) -> Vec<PathBuf> {
    let below = folders.iter().filter_map(|folder| path.strip_prefix(folder).ok());
    match below.min_by_key(|below| below.as_os_str().len()) {
        Some(below) => folders.iter().map(|folder| folder.join(below)).collect(),
        None => vec![path.to_owned()],
    }
}

/// Removes `.` and `..` from a path without asking the file system.
pub fn tidy(path: &Path) -> PathBuf {
    let mut tidied = PathBuf::new();
    for component in path.components() {
        match component {
            Component::CurDir => {}
            Component::ParentDir if tidied.file_name().is_some() => drop(tidied.pop()),
            other => tidied.push(other),
        }
    }
    tidied
}

pub fn is_absent(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory)
}

fn unreadable(path: &Path, error: &io::Error) -> Diagnostic {
    Diagnostic::about(path, format!("cannot read the page: {error}"))
}

fn decode_within_limit(path: &Path, bytes: &[u8], options: &Options) -> Result<Source, Diagnostic> {
    within_limit(path, bytes.len())?;
    decode::page(path, bytes, options.encoding)
}

fn within_limit(path: &Path, size: usize) -> Result<(), Diagnostic> {
    if size > MAX_PAGE_BYTES { Err(Diagnostic::about(path, too_large())) } else { Ok(()) }
}

pub fn too_large() -> String {
    format!("the page is larger than {} MiB, with its includes and layouts", MAX_PAGE_BYTES >> 20)
}

pub fn too_deep() -> String {
    format!("includes, layouts and blocks nest more than {MAX_NESTING} deep")
}
