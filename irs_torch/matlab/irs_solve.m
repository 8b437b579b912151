function answer = irs_solve(Hd, G, Hr, varargin)
%IRS_SOLVE Choose the phases of a reflecting surface and the precoder, for many channels at once.
%   ANSWER = IRS_SOLVE(HD, G, HR, NAME, VALUE, ...) serves U users from M antennas by way of N elements.
%   In each of B draws, user u receives
%
%       (HR(:, u)' * diag(reflection) * G + HD(:, u)') * precoder
%
%   HD is M x U x B, or [] if the direct link is blocked. G is N x M x B, and HR is N x U x B. A link without the
%   last axis serves all draws. Each call starts Python, so pass all draws in one.
%
%   The options are the flags of irs-solve, in any letter case and with or without underscores. Indices count from 0.
%
%       'levels'         K phases, or 'continuous'. Or 'states', the K values that an element reflects, or N x K.
%       'noise_dbm'      Or 'noise_power' in watts, for all users or for each.
%       'power_dbm'      Or 'power' in watts, for all draws or for each.
%       'objective'      'max-min' (default) or 'sum-rate', with 'weights' for the users.
%       'targets_db'     Spend the least power that gives these SINRs.
%       'effort'         'fast', 'balanced' (default) or 'thorough'. Also 'method', 'trained', 'network' and 'seed'.
%       'groups'         A label for each element. Also 'stuck' and 'start', N or N x B.
%       'budget'         With 'watts', 'station_antennas' and 'cells', for a network.
%       'error_variance' A struct with any of the fields direct, bs_irs and irs_user, each one number.
%       'user_antennas'  R: columns (u - 1) R + (1:R) of HD and HR are user u. Also 'streams'.
%       'shared'         If true, each link has an axis of S subcarriers or fades before B. They share one setting.
%       'certify'        If true, prove a bound on all settings. 'time_limit' is the seconds for each draw to tighten it.
%       'command'        The path of irs-solve, if it is neither in this installation nor on the PATH.
%
%   ANSWER has the draws along the last axis too, after S if that is shared:
%
%       reflection, indices   N x B. Continuous phases have no indices.
%       precoder              M x U x B, in square roots of watts.
%       sinr, rate            U x B, linear and in bit/s/Hz.
%       spent_power, status   1 x B. The status is 0 where a draw was solved.
%       combiner              U x L x R x B, for L streams of each user, which are then columns of the precoder too.
%       bound_db, gap_db      1 x B, only with 'certify'. So is optimal, which is 1 where the two have met.
%
%   Example:
%       Hr = randn(64, 3, 10) + 1j * randn(64, 3, 10);
%       answer = irs_solve([], randn(64, 4), Hr, 'levels', 4, 'power_dbm', 30, 'noise_dbm', 30);

if nargin < 3
    error('irs_solve:call', 'irs_solve needs the links Hd, G and Hr. See: help irs_solve');
end
options = parse_options(varargin);
[variables, link_words, sizes] = describe_links(Hd, G, Hr, options);
[variables, option_words] = describe_options(variables, options, sizes);

folder = tempname();
[made, message] = mkdir(folder);
if ~made
    error('irs_solve:failed', 'irs_solve cannot make the temporary folder %s: %s', folder, message);
end
cleanup = onCleanup(@() remove_folder(folder));
channel_file = fullfile(folder, 'channels.mat');
answer_file = fullfile(folder, 'answer.mat');
save(file_format(variables), channel_file, '-struct', 'variables');
% The links are conjugated already, and they fit in this computer's memory.
words = {options.command, channel_file, '-o', answer_file, '--conjugate=none', '--max-gb=inf'};
run_command([words, link_words, option_words], folder, answer_file);
answer = with_draws_last(load(answer_file), sizes);
end


function options = parse_options(pairs)
names = [flag_names(), array_names(), ...
         {'noise_power', 'power', 'error_variance', 'user_antennas', 'shared', 'certify', 'command'}];
options = struct('user_antennas', 1, 'shared', false, 'certify', false, 'command', installed_command());
if mod(numel(pairs), 2)
    error('irs_solve:call', 'The options come in pairs of a name and a value, as in ''levels'', 4.');
end
for at = 1:2:numel(pairs)
    name = as_text(pairs{at});
    if ~ischar(name)
        error('irs_solve:call', 'Argument %d must be the name of an option.', at + 3);
    end
    known = strcmpi(regexprep(name, '[-_]', ''), strrep(names, '_', ''));
    if ~any(known)
        error('irs_solve:call', 'There is no option ''%s''. They are: %s.', name, strjoin(names, ', '));
    end
    value = as_text(pairs{at + 1});
    if isinteger(value)  % or else the sizes that are computed from it would saturate
        value = double(value);
    end
    options.(names{known}) = value;
end
if ~isfield(options, 'levels') && ~isfield(options, 'states') && ~isfield(options, 'trained')
    error('irs_solve:call', 'Say what an element can do, as in ''levels'', 4, or with ''states''.');
end
for names = {'noise_dbm', 'power_dbm'; 'noise_power', 'power'}
    if all(isfield(options, names))
        error('irs_solve:call', 'Give ''%s'' or ''%s'', not both.', names{:});
    end
end
if ~any(isfield(options, {'noise_dbm', 'noise_power'}))
    error('irs_solve:call', 'Give the noise, as in ''noise_dbm'', -90, or ''noise_power'' in watts.');
end
if ~any(isfield(options, {'power_dbm', 'power', 'watts', 'targets_db'}))
    error('irs_solve:call', 'Give the transmit power, as in ''power_dbm'', 30, or ''power'' in watts.');
end
end


function names = flag_names()
% Options whose values go on the command line.
names = {'levels', 'noise_dbm', 'power_dbm', 'objective', 'targets_db', 'effort', 'method', 'trained', 'seed', ...
         'network', 'budget', 'watts', 'station_antennas', 'cells', 'streams', 'weights', 'time_limit'};
end


function names = array_names()
% Options that have a row for each element.
names = {'states', 'groups', 'stuck', 'start'};
end


function value = as_text(value)
% MATLAB's "strings" become character arrays.
if isa(value, 'string')
    value = char(value);
end
end


function [variables, words, sizes] = describe_links(Hd, G, Hr, options)
% The axes are named, so that irs-solve guesses nothing.
links = {Hd, G, Hr};
names = {'Hd', 'G', 'Hr'};
batch_letters = 'b';
if options.shared
    batch_letters = 'sb';
end
lengths = ones(3, 2 + numel(batch_letters));
for at = 1:3
    if ~isnumeric(links{at}) || ndims(links{at}) > size(lengths, 2) || (at > 1 && isempty(links{at}))
        error('irs_solve:call', '%s must be an array of numbers with at most %d axes. See: help irs_solve', ...
              names{at}, size(lengths, 2));
    end
    if ~isempty(links{at})
        lengths(at, 1:ndims(links{at})) = size(links{at});
    end
end
sizes = struct('elements', size(G, 1), 'antennas', size(G, 2), 'batch', max(lengths(:, 3:end), [], 1));
check_sizes(lengths, isempty(Hd), sizes, options.user_antennas);

variables = struct();
words = {'--direct=none'};
flags = {'--direct', '--bs-irs', '--irs-user'};
letters = {'mru', 'nm', 'nru'};
if ~isempty(Hd)
    words = {};
end
for at = find(~cellfun(@isempty, links))
    own = lengths(at, 1:2);
    link = full(links{at});
    if at ~= 2
        own = [own(1), options.user_antennas, own(2) / options.user_antennas];
        link = conj(link);
    end
    kept = lengths(at, 3:end) > 1;
    if at == 3  % it gets all axes, since the powers take their order from it
        link = repmat(link, [1, 1, sizes.batch ./ lengths(at, 3:end)]);
        lengths(at, 3:end) = sizes.batch;
        kept(:) = true;
    end
    variables.(names{at}) = reshape(link, [own, lengths(at, 2 + find(kept))]);
    words{end + 1} = sprintf('%s=%s:%s%s', flags{at}, names{at}, letters{at}, batch_letters(kept)); %#ok<AGROW>
end
end


function check_sizes(lengths, is_blocked, sizes, user_antennas)
columns = lengths(3, 2);
if lengths(3, 1) ~= sizes.elements
    error('irs_solve:call', 'G is N x M = %d x %d, so Hr must have %d rows, but it has %d.', ...
          sizes.elements, sizes.antennas, sizes.elements, lengths(3, 1));
end
if ~is_blocked && ~isequal(lengths(1, 1:2), [sizes.antennas, columns])
    error('irs_solve:call', 'Hd must be M x U = %d x %d, but it is %d x %d.', sizes.antennas, columns, lengths(1, 1:2));
end
if ~all(all(lengths(:, 3:end) == 1 | lengths(:, 3:end) == sizes.batch))
    error('irs_solve:call', 'After the second axis, the links must agree or have length 1, but they have %s.', ...
          mat2str(lengths(:, 3:end)));
end
if ~isnumeric(user_antennas) || ~isscalar(user_antennas) || ~any(user_antennas == 1:columns) ...
        || mod(columns, user_antennas)
    error('irs_solve:call', '''user_antennas'' must divide the %d columns of Hr.', columns);
end
end


function [variables, words] = describe_options(variables, options, sizes)
words = {};
for name = flag_names()
    if isfield(options, name{1})
        words{end + 1} = sprintf('--%s=%s', strrep(name{1}, '_', '-'), spelled(options.(name{1}), name{1})); %#ok<AGROW>
    end
end
if isequal(options.certify, true)
    words{end + 1} = '--certify';
elseif ~isequal(options.certify, false)
    error('irs_solve:call', '''certify'' must be true or false. Its seconds are ''time_limit''.');
end
for name = array_names()
    if isfield(options, name{1})
        [variables.(name{1}), letters] = for_each_element(options.(name{1}), name{1}, sizes);
        words{end + 1} = sprintf('--%s=%s%s', name{1}, name{1}, letters); %#ok<AGROW>
    end
end
% irs-solve finds the powers by these names. With all their axes, none can be taken for another.
if isfield(options, 'noise_power')
    noise = watts_for_each(options, 'noise_power', size(variables.Hr, 3), 'user');
    variables.noise_power = repmat(noise, [1, sizes.batch]);
end
if isfield(options, 'power')
    power = watts_for_each(options, 'power', sizes.batch(end), 'draw');
    variables.power = repmat(power.', prod(sizes.batch(1:end - 1)), 1);
end
if isfield(options, 'error_variance')
    if ~isstruct(options.error_variance)
        error('irs_solve:call', '''error_variance'' must be a struct, as in struct(''irs_user'', 1e-9).');
    end
    for link = fieldnames(options.error_variance)'
        variance = spelled(options.error_variance.(link{1}), 'error_variance');
        words{end + 1} = sprintf('--error-variance=%s=%s', link{1}, variance); %#ok<AGROW>
    end
end
end


function watts = watts_for_each(options, name, count, what)
watts = options.(name);
if ~isnumeric(watts) || ~isvector(watts) || ~any(numel(watts) == [1, count])
    error('irs_solve:call', '''%s'' must be one number, or one for each %s (%d).', name, what, count);
end
watts = double(watts(:)) .* ones(count, 1);
end


function text = spelled(value, name)
if ischar(value)
    text = value;
elseif isnumeric(value) && isreal(value) && isvector(value)
    text = sprintf('%.17g,', double(value));
    text = text(1:end - 1);
else
    error('irs_solve:call', '''%s'' must be text, or real numbers in a row.', name);
end
end


function [value, letters] = for_each_element(value, name, sizes)
if ~isnumeric(value) || ~ismatrix(value)
    error('irs_solve:call', '''%s'' must be a vector or a matrix of numbers.', name);
end
if isvector(value)
    value = value(:);
    letters = '';
elseif strcmp(name, 'states')
    letters = ':nk';
elseif ~strcmp(name, 'groups') && isequal(size(value), [sizes.elements, sizes.batch(end)])
    letters = ':nb';
else
    error('irs_solve:call', '''%s'' must have a row for each of the %d elements.', name, sizes.elements);
end
end


function command = installed_command()
% The irs-solve of the Python that this file was installed for, which need not be on the PATH.
packages = fileparts(fileparts(fileparts(mfilename('fullpath'))));
if ispc()
    command = fullfile(fileparts(fileparts(packages)), 'Scripts', 'irs-solve.exe');
else
    command = fullfile(fileparts(fileparts(fileparts(packages))), 'bin', 'irs-solve');
end
if ~isfile(command)
    command = 'irs-solve';
end
end


function flag = file_format(variables)
% Version 7 leaves out a variable of 2 GB or more.
if all(structfun(@numel, variables) * 16 < 2 ^ 31)
    flag = '-v7';
elseif exist('OCTAVE_VERSION', 'builtin')
    flag = '-hdf5';
else
    flag = '-v7.3';
end
end


function run_command(words, folder, answer_file)
message_file = fullfile(folder, 'messages.txt');
command_line = strjoin(cellfun(@quoted, words, 'UniformOutput', false), ' ');
command_line = [command_line, ' 2> ', quoted(message_file)];
if ~ispc()
    command_line = as_script(command_line, folder);
end
[~, output] = system(command_line);
if ~isfile(message_file)
    error('irs_solve:command', 'The shell did not start %s.\n%s', words{1}, output);
end
messages = strtrim(fileread(message_file));
% What comes before the first message of irs-solve is its usage, or a note that it compiles.
own = regexp(messages, '(^|\n)irs-solve: (error: )?', 'end', 'once');
if ~isempty(own)
    messages = strrep(messages(own + 1:end), 'irs-solve: ', '');
end
if isfile(answer_file)  % also where no draw meets its targets, which the status then shows
    if ~isempty(own)
        warning('irs_solve:doubt', '%s', messages);
    end
elseif isempty(own)
    error('irs_solve:command', ['%s did not run. Install irs_torch, and give the path of its irs-solve as ', ...
                                'the option ''command''.\n%s'], words{1}, messages);
else
    error('irs_solve:failed', '%s', messages);
end
end


function command_line = as_script(command_line, folder)
% MATLAB runs the user's own shell, which may be tcsh. It also puts its own libraries first, and they break Python's.
libraries = strsplit(getenv('LD_LIBRARY_PATH'), ':');
libraries = libraries(cellfun(@isempty, strfind(libraries, 'glnxa64')));
script = fullfile(folder, 'run.sh');
file = fopen(script, 'w');
fprintf(file, 'export LD_LIBRARY_PATH=%s\nexec %s\n', quoted(strjoin(libraries, ':')), command_line);
fclose(file);
command_line = ['/bin/sh ', quoted(script)];
end


function word = quoted(word)
% So that the shell takes it as text. To tcsh, an exclamation mark is special even between quotes.
if ~ispc()
    word = strrep(word, '''', '''\''''');
    word = ['''', strrep(word, '!', '''\!'''), ''''];
elseif any(word == '"' | word == '%')
    error('irs_solve:call', 'On Windows, a path or an option cannot hold " or %%: %s', word);
else
    word = ['"', word, '"'];
end
end


function remove_folder(folder)
if exist('OCTAVE_VERSION', 'builtin')
    confirm_recursive_rmdir(false, 'local');
end
rmdir(folder, 's');
end


function answer = with_draws_last(stored, sizes)
% The file has the draws first, and then S. It leaves out axes of length 1 at either end.
batch = fliplr(sizes.batch);
users = numel(stored.rate) / prod(batch);
streams = numel(stored.sinr) / numel(stored.rate);
shapes = struct('reflection', sizes.elements, 'indices', sizes.elements, ...
                'precoder', [sizes.antennas, users * streams], 'sinr', users * streams, 'rate', users, ...
                'spent_power', 1, 'status', 1, 'bound_db', 1, 'gap_db', 1, 'optimal', 1, ...
                'combiner', [users, streams, numel(stored.combiner) / numel(stored.sinr)]);
answer = struct();
for name = fieldnames(shapes)'
    if isfield(stored, name{1})
        own = shapes.(name{1});
        values = reshape(double(stored.(name{1})), [batch, own]);
        answer.(name{1}) = permute(values, [numel(batch) + (1:numel(own)), numel(batch):-1:1]);
    end
end
end
